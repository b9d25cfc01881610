import { MimirError } from "../../../base/errors.ts";
import { quoted } from "../../../base/words.ts";
import { BadCall, failure } from "../../failure.ts";
import { formatTime, momentAt, RFC_3339 } from "../../format/time.ts";
import { checkLimit } from "../../limits.ts";
import { runTemplate } from "../../run/statements.ts";
import { Builder } from "../../values/builder.ts";
import { fromText, toBuffer, toText } from "../../values/bytes.ts";
import { trimSpace } from "../../values/unicode.ts";
import { type Outcome, PENDING, type Value } from "../../values/value.ts";
import { type CallContext, define, type Library } from "../define.ts";

const LONGEST_LAYOUT = 4096;

export function env(name: string, { run }: CallContext): string | undefined {
  const value = run.host.env(toText(name));
  return value === undefined ? undefined : fromText(value);
}

function mustEnv(name: string, context: CallContext): string {
  const value = env(name, context);
  if (value) return value;
  const variable = context.sensitive[0] ? "a variable" : quoted(toText(name));
  // The operator and the CSI provider give a template no address of a pod, and no variables either.
  if (!context.run.host.networkAddresses) {
    const remedy = "Keep the value in the store, or use envOrDefault.";
    throw new BadCall("needs a variable, and only a template of an injected pod has any", remedy);
  }
  throw new BadCall(`needs ${variable}, which is unset or empty in the agent`, "Set it, or use envOrDefault.");
}

function timestamp([layout = RFC_3339, ...more]: string[], { run }: CallContext): string {
  if (more.length > 0 || layout.length > LONGEST_LAYOUT) throw new BadCall("takes one short layout at most");
  run.budget.spend(50);
  const now = momentAt(run.host.now());
  return layout === "unix" ? String(now.seconds) : formatTime(now, layout);
}

/** Runs a file access. The host's errors name the path, so they are replaced if it was computed from a secret. */
function onFile<T>({ sensitive }: CallContext, access: () => T): T {
  try {
    return access();
  } catch (error) {
    if (!sensitive[0] || !(error instanceof MimirError)) throw error;
    const remedy = "Keep it inside the pod's template and secret folders.";
    throw failure(error.code, "The file whose path was computed from a secret cannot be used.", remedy);
  }
}

function file(path: string, context: CallContext): string {
  if (!path) return "";
  context.run.budget.spend(100);
  const bytes = onFile(context, () => context.run.host.readFile(toText(trimSpace(path))));
  checkLimit("stringBytes", bytes.length);
  return bytes.toString("latin1");
}

// A file costs a page of the memory volume, however small it is.
const BYTES_PER_FILE = 4096;

function writeToFile(args: string[], context: CallContext): string {
  const [path = "", _user, _group, permissions = "", ...rest] = args;
  if (rest.length === 0) throw new BadCall("takes a path, a user, a group, a mode, optional flags and the content");
  if (!/^0*[0-7]{1,4}$/.test(permissions))
    throw new BadCall("is given a mode that is not octal", 'Write it as "0440".');
  const flags = rest.length === 2 ? (rest[0] as string) : "";
  const content = rest.at(-1) + (flags.includes("newline") ? "\n" : "");
  const options = { mode: Number.parseInt(permissions, 8) & 0o777, append: flags.includes("append") };
  const { run } = context;
  run.budget.wrote(content.length + (options.append ? path.length : BYTES_PER_FILE));
  onFile(context, () => run.host.writeFile(toText(path), toBuffer(content), options));
  return "";
}

function executeTemplate(name: string, [value = null, ...more]: Value[], { run, sensitive }: CallContext): Outcome {
  if (more.length > 0) throw new BadCall("takes a name and one value at most");
  const { output, gaps } = run;
  const captured = new Builder("stringBytes");
  run.inUse.push([output]);
  run.output = captured;
  run.budget.grew(output.length - output.measured);
  output.measured = output.length;
  runTemplate(run, name, { value, sensitive: sensitive[1] === true }, sensitive[0]);
  run.output = output;
  run.inUse.pop();
  return run.gaps === gaps ? captured.toString() : PENDING;
}

export const hostAccess: Library = {
  env: define(["string"], (name, context) => env(name, context) ?? ""),
  envOrDefault: define(["string", "string"], (name, fallback, context) => env(name, context) ?? fallback),
  mustEnv: define(["string"], mustEnv),
  timestamp: define(["...string"], timestamp),
  file: define(["string"], file, { state: "reads", sensitive: true }),
  writeToFile: define(["...string"], writeToFile, { state: "writes" }),
  executeTemplate: define(["string", "...optional"], executeTemplate),
};
