import { MimirError } from "../../base/errors.ts";
import { type JsonObject, textOf } from "../../base/json.ts";
import { quoted } from "../../base/words.ts";
import type { SecretSpec } from "../../plan/plan.ts";
import { prefixOf, variableName } from "../../plan/variable-names.ts";

export interface Variable {
  name: string;
  value: string;
  /** Where it comes from, for errors. */
  path: string;
  key: string;
  /** For a key of a path in `secrets`: that entry, with a prefix that would give all its keys good names. */
  prefixedEntry?: string;
}

/** Variables that make a program load code. They are left out, or whoever may write a secret could run code in the app. */
const CODE_LOADING = [
  /^(PATH|IFS|BASH_ENV|BASH_FUNC_.*|BASHOPTS|SHELLOPTS|PS4|GCONV_PATH|GLIBC_TUNABLES|LOCPATH|NLSPATH|DYLD_.*)$/,
  // Not all of LD_: LaunchDarkly's keys start with it.
  /^LD_(PRELOAD|LIBRARY_PATH|AUDIT|ORIGIN_PATH|DYNAMIC_WEAK|HWCAP_MASK|ASSUME_KERNEL|SHOW_AUXV|(BIND|DEBUG|PROFILE|TRACE).*)$/,
  /^(NODE_OPTIONS|NODE_PATH|PYTHON(PATH|HOME|STARTUP)|PERL5(OPT|LIB)|RUBY(OPT|LIB)|CLASSPATH)$/,
  /^(JAVA_TOOL_OPTIONS|_JAVA_OPTIONS|JDK_JAVA_OPTIONS|DOTNET_STARTUP_HOOKS)$/,
];

/** How to do without the variable. A key of `secrets` becomes one through the env file, and through `env: "true"`. */
export const withoutVariable = ({ prefixedEntry }: Variable): string =>
  prefixedEntry === undefined
    ? "remove the variable from the container's env, and have the app read a file"
    : "set env-format: none, leave env off, and have the app read the key's own file";

export function renamingRemedy(variable: Variable): string {
  const { prefixedEntry } = variable;
  const rename = prefixedEntry ? `Rename the key, or list the path as ${prefixedEntry}` : "Rename the variable";
  return `${rename}. Or ${withoutVariable(variable)}.`;
}

export function variableError({ path, key }: Pick<Variable, "path" | "key">, flaw: string, remedy: string): MimirError {
  return new MimirError({ code: "MIMIR_VARIABLE", place: path, reason: `The key ${quoted(key)} ${flaw}.`, remedy });
}

export interface SecretValues {
  secret: SecretSpec;
  path: string;
  values: JsonObject;
}

export function variablesOf(secrets: SecretValues[], warn: (warning: MimirError) => void): Variable[] {
  const variables = new Map<string, Variable>();
  const named = secrets.map(namedKeys);
  const free = freePrefix(named.flat());
  const entries = secrets.map(({ secret }) => `${free}=${secret.path}`);
  for (const variable of named.flatMap((keys, index) =>
    keys.map((key) => ({ ...key, prefixedEntry: entries[index] })),
  )) {
    const { name } = variable;
    if (!/^[A-Z_]/.test(name))
      throw variableError(variable, "gives a name that no variable can have", renamingRemedy(variable));
    checkNoClash(variable, variables.get(name));
    const flaw = `is left out of the variables, since ${name} steers how programs load`;
    if (!CODE_LOADING.some((pattern) => pattern.test(name))) variables.set(name, variable);
    else warn(variableError(variable, flaw, renamingRemedy(variable)));
  }
  return [...variables.values()];
}

function checkNoClash(variable: Variable, rival: Variable | undefined): void {
  if (!rival || (rival.path === variable.path && rival.key === variable.key)) return;
  // Two keys of one secret clash under any prefix.
  const remedy =
    rival.path === variable.path
      ? `Rename one of the keys. Or ${withoutVariable(variable)}.`
      : renamingRemedy(variable);
  const flaw = `gives the variable ${variable.name}, and so does ${quoted(rival.key)} of ${rival.path}`;
  throw variableError(variable, flaw, remedy);
}

/** A prefix that no variable starts with. */
function freePrefix(variables: Variable[]): string {
  const taken = new Set(variables.map(({ name }) => name.split("_", 1)[0]));
  let prefix = "APP";
  for (let number = 2; taken.has(prefix); number++) prefix = `APP${number}`;
  return prefix;
}

function namedKeys({ secret, path, values }: SecretValues): Variable[] {
  const prefix = prefixOf(secret);
  return [...values].map(([key, value]) => ({ name: variableName(prefix, key), value: textOf(value), path, key }));
}
