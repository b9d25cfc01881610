// The build makes this file a bundle of its own, which only a pod with `agent-configmap` loads.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { type AgentConfigReading, type ContainerSetup, readAgentConfig } from "../agent-config/index.ts";
import { asMimirError, type Fault, MimirError } from "../base/errors.ts";
import { type Log, logError } from "../base/log.ts";
import { quoted } from "../base/words.ts";
import type { Plan } from "../plan/plan.ts";
import { RENDER_RECORD_FILE } from "../plan/pod-layout.ts";
import type { Arguments } from "./arguments.ts";
import { readMounted, readTemplateFile } from "./renderers/mounted-file.ts";
import { readSealed, writeSealed } from "./sealed-file.ts";
import { loginIdentityOf } from "./state-file.ts";

/** In the state folder: the keys of the ConfigMap that the agent last followed, as a list of `[key, base64]`. */
const COPY_FILE = "agent-config.json";
const FORMAT = { version: 1, field: "keys" };

/**
 * Completes the plan of a pod with `agent-configmap` from the mounted ConfigMap, and throws every problem. Once the app
 * has its files, an edit that would leave their credentials to expire is not followed, and is given as `ignored`.
 */
export function configuredPlan(plan: Plan, args: Arguments, log: Log): [Plan, Arguments, ignored?: MimirError] {
  const [folder, copy] = [args["config-dir"] ?? plan.agentConfig?.folder ?? "", join(args["state-dir"], COPY_FILE)];
  const keys = new Map<string, Buffer | undefined>();
  const mounted = readAgentConfig(plan, (key) => keys.set(key, readMounted(join(folder, key))).get(key));
  const appHasFiles = !args.once && existsSync(join(args["state-dir"], RENDER_RECORD_FILE));
  const earlier = appHasFiles ? readCopy(plan, copy, log) : undefined;
  const objection = earlier && objectionTo(mounted, earlier);
  if (earlier && objection) {
    const ignored = new MimirError(editIgnored(plan, objection));
    for (const error of [...mounted.problems.map((each) => new MimirError(each)), ignored])
      logError(log, error, "warn");
    return [...applied(earlier, args), ignored];
  }
  for (const warning of mounted.warnings) logError(log, new MimirError(warning), "warn");
  if (mounted.problems.length > 0) throw new AggregateError(mounted.problems.map((each) => new MimirError(each)));
  if (plan.mode !== "init") saveCopy(keys, copy, log);
  return applied((args.once ? mounted.init : mounted.sidecar) as ContainerSetup, args);
}

function applied(setup: ContainerSetup, args: Arguments): [Plan, Arguments] {
  Object.assign(process.env, setup.variables);
  return [setup.plan, { ...args, "token-file": setup.tokenFile ?? args["token-file"] }];
}

/** Why the sidecar cannot go over to the edited configuration beside a running app, if it cannot. */
function objectionTo({ sidecar }: AgentConfigReading, { plan: before }: ContainerSetup): string | undefined {
  if (!sidecar) return "has errors";
  const { plan: after } = sidecar;
  if (loginIdentityOf(after) !== loginIdentityOf(before)) return "changes the login";
  if (before.apiProxy && !after.apiProxy) return "removes the listener";
  const added = after.templates.filter(({ file }) => !before.templates.some((each) => each.file === file));
  if (added.some(({ file }) => file && !readTemplateFile(file, after))) return "names a source that cannot be read";
  const dropped = before.files.find(({ name }) => !after.files.some((file) => file.name === name));
  return dropped && `no longer writes ${quoted(dropped.name)}`;
}

function editIgnored({ agentConfig }: Plan, objection: string): Fault {
  return {
    code: "MIMIR_CONFIG_IGNORED",
    place: `ConfigMap ${agentConfig?.configMap}`,
    reason: `An edit ${objection}, so the agent keeps its earlier configuration, to keep the app's credentials alive.`,
    remedy: "Check the edit with mimir lint, and replace the pod to apply it.",
  };
}

function readCopy(plan: Plan, path: string, log: Log): ContainerSetup | undefined {
  const opened = readSealed<[key: string, base64: string][]>(path, FORMAT);
  if (!opened) return undefined;
  if ("content" in opened) {
    const keys = new Map(opened.content.map(([key, base64]) => [key, Buffer.from(base64, "base64")]));
    return readAgentConfig(plan, (key) => keys.get(key)).sidecar;
  }
  const reason = `The copy of the last configuration ${opened.flaw}, so the agent follows the ConfigMap as it is now.`;
  const remedy = "Replace the pod if the ConfigMap was edited after the pod started.";
  logError(log, new MimirError({ code: "MIMIR_STATE_DAMAGED", place: path, reason, remedy }), "warn");
  return undefined;
}

/** A full volume must not keep the agent from starting, so a failure is only logged. */
function saveCopy(keys: Map<string, Buffer | undefined>, path: string, log: Log): void {
  const present = [...keys].flatMap(([key, value]) => (value ? [[key, value.toString("base64")]] : []));
  try {
    writeSealed(path, FORMAT, present);
  } catch (error) {
    logError(log, asMimirError(error, path), "warn");
  }
}
