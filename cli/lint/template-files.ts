import { posix } from "node:path";
import { PodSandbox } from "../../agent/renderers/pod-sandbox.ts";
import { type Fault, MimirError } from "../../base/errors.ts";
import { folderHolding } from "../../base/paths.ts";
import { quoted } from "../../base/words.ts";
import { type Plan, settingsOf } from "../../plan/plan.ts";
import type { HostCall } from "../../templates/inspect.ts";
import type { Injection } from "../../webhook/annotations/injection.ts";
import type { Findings } from "../../webhook/findings.ts";
import { THEIR_VARIABLE } from "../../webhook/vault/commands.ts";

interface Call extends HostCall {
  template: string;
  /** The file's name among those that the agent renders, if its path is a constant in the agent's volumes. */
  file?: string;
}

type Remark = Omit<Fault, "place">;

/**
 * Judges the paths that templates give to `file` and `writeToFile`, by the agent's own rules. None is an error, since
 * a call may be on a branch that is never taken. `injection` has the plan that the templates are of.
 */
export function checkHostCalls(byTemplate: Map<string, HostCall[]>, injection: Injection, findings: Findings): void {
  const { plan } = injection;
  const sandbox = new PodSandbox(plan, {});
  const calls = [...byTemplate].flatMap(([template, own]) =>
    own.map((call): Call => ({ ...call, template, file: fileOf(call, sandbox, findings) })),
  );
  if (!plan.sharing) return;
  const writes = calls.filter(({ name }) => name === "writeToFile");
  const firstWrites = new Map(writes.toReversed().map((call) => [call.file, call]));
  const seen = new Set<Call>();
  for (const call of calls) {
    const first = firstWrites.get(call.file);
    const warning = doubtOf(call, { first, followsFirst: seen.has(first as Call), injection, writes });
    const note = whyUnchecked(call, first) ?? otherOwner(call, injection);
    if (warning) findings.warn({ ...warning, place: call.place });
    else if (note) findings.note({ ...note, place: call.place });
    seen.add(call);
  }
}

function fileOf({ name, args: [path], place }: HostCall, sandbox: PodSandbox, findings: Findings): string | undefined {
  if (!path) return undefined;
  let file: string | undefined;
  try {
    if (name === "writeToFile") file = sandbox.writable(path);
    if (name !== "file") return file;
    sandbox.read(path.trim(), (asked) => {
      file = asked;
      return undefined;
    });
  } catch (error) {
    if (!(error instanceof MimirError)) throw error;
    findings.warn({ ...error.fault, place, reason: `${name} cannot use ${quoted(path)}. ${error.fault.reason}` });
  }
  return file;
}

interface Context {
  /** The first `writeToFile` of the call's file, in any template. */
  first: Call | undefined;
  followsFirst: boolean;
  writes: Call[];
  injection: Injection;
}

function doubtOf(call: Call, context: Context): Remark | undefined {
  const [path = ""] = call.args;
  if (/env/i.test(call.name) && THEIR_VARIABLE.test(path)) {
    const reason = `Mimir does not set ${quoted(path)} in the agent.`;
    return { code: "MIMIR_SWITCH_CONDITION", reason, remedy: "Write its value out." };
  }
  if (call.file === undefined) return undefined;
  if (call.name === "file") return readDoubt(call, context);
  if (context.first?.template === call.template && !isPlanned(call.file, context.injection.plan)) return undefined;
  const reason = `writeToFile writes ${quoted(path)}, which is rendered in another way too.`;
  return { code: "MIMIR_FILE_CLASH", reason, remedy: "Write each file in one place." };
}

function readDoubt({ template, file = "", args: [path = ""] }: Call, context: Context): Remark | undefined {
  const { first, followsFirst, writes, injection } = context;
  const { plan } = injection;
  if (loginFiles(plan).includes(file)) {
    const reason = `file cannot read ${quoted(path)}, which the agent logs in with.`;
    return { code: "MIMIR_PATH_INVALID", reason, remedy: "Give the app its own." };
  }
  const isOwn = first ? first.template === template && !followsFirst : settingsOf(plan, template).path === file;
  if (isOwn) {
    const reason = `file cannot read ${quoted(path)}, which is this template's own output.`;
    return { code: "MIMIR_FILE_READ", reason, remedy: "Read the one file, and write another." };
  }
  const mayBeWritten = first || writes.some(({ args }) => args[0] === undefined);
  if (mayBeWritten || isPlanned(file, plan) || mayBeLeft(posix.resolve("/", path.trim()), injection)) return undefined;
  return {
    code: "MIMIR_FILE_READ",
    reason: `file needs ${quoted(path)} for the first render, and no template or earlier init container writes it.`,
    remedy: "Write it in one of those. Commands run only after every file is rendered.",
  };
}

function loginFiles({ auth: { method }, store }: Plan): (string | undefined)[] {
  if (method?.type === "approle") return [method.roleIdFile, method.secretIdFile];
  if (method?.type === "cert") return [method.keyFile ?? store.tls?.keyFile];
  return method?.type === "token_file" ? [method.file] : [];
}

const isPlanned = (file: string, { files, tokenFiles = [] }: Plan): boolean =>
  tokenFiles.includes(file) || files.some(({ path }) => path === file);

/** The agent's home starts empty, and so do the secret folders unless an init container comes before the agent. */
function mayBeLeft(path: string, { plan, vaultLayout, after }: Injection): boolean {
  const folders = (vaultLayout?.folders ?? []).map(({ mountPath }) => mountPath);
  const home = vaultLayout?.home.mountPath ?? "";
  const mount = folderHolding([home, ...folders, ...(plan.sharing?.readable ?? [])], path) ?? "";
  return mount !== home && (after !== undefined || !folders.includes(mount));
}

function whyUnchecked(call: Call, firstWrite: Call | undefined): Remark | undefined {
  const { name, args, file } = call;
  const code = "MIMIR_SWITCH_CONDITION";
  if (/file/i.test(name) && args[0] === undefined) {
    const reason = `The template computes the path that it gives to ${name}.`;
    return { code, reason, remedy: "Check that it is in one of the agent's volumes." };
  }
  if (file === undefined || call !== firstWrite || args.length < 6 || !args[4]?.includes("append")) return undefined;
  const reason = "Each render starts this file anew, so append keeps nothing that was in it.";
  return { code, reason, remedy: "Check that nothing else writes to it." };
}

/** Vault Agent gives the file the user and group that `writeToFile` names. In its image, 100:1000 has the product's name. */
function otherOwner({ name, args }: Call, { vaultLayout }: Injection): Remark | undefined {
  const isOwn = (given: string | undefined, own: number | undefined, usual: number): boolean =>
    given === "" || Number(given?.replace(/^(vault|openbao)$/, String(usual))) === own;
  const { runAsUser, runAsGroup } = vaultLayout?.runAs ?? {};
  if (name !== "writeToFile" || (isOwn(args[1], runAsUser, 100) && isOwn(args[2], runAsGroup, 1000))) return undefined;
  const reason = "The file belongs to the agent's user and group, whichever writeToFile names.";
  return { code: "MIMIR_SWITCH_CONDITION", reason, remedy: "Check that its mode lets the app read it." };
}
