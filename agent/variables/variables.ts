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
}

/** Variables that make a program load code. They are left out, or whoever may write a secret could run code in the app. */
const CODE_LOADING = [
  /^(PATH|IFS|BASH_ENV|BASH_FUNC_.*|BASHOPTS|SHELLOPTS|PS4|GCONV_PATH|GLIBC_TUNABLES|LOCPATH|NLSPATH|DYLD_.*)$/,
  // Not all of LD_: LaunchDarkly's keys start with it.
  /^LD_(PRELOAD|LIBRARY_PATH|AUDIT|ORIGIN_PATH|DYNAMIC_WEAK|HWCAP_MASK|ASSUME_KERNEL|SHOW_AUXV|(BIND|DEBUG|PROFILE|TRACE).*)$/,
  /^(NODE_OPTIONS|NODE_PATH|PYTHON(PATH|HOME|STARTUP)|PERL5(OPT|LIB)|RUBY(OPT|LIB)|CLASSPATH)$/,
  /^(JAVA_TOOL_OPTIONS|_JAVA_OPTIONS|JDK_JAVA_OPTIONS|DOTNET_STARTUP_HOOKS)$/,
];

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
  for (const variable of secrets.flatMap(namedKeys)) {
    const { name, path } = variable;
    const remedy = `Rename the key, or set another prefix, as in APP=${path}.`;
    if (!/^[A-Z_]/.test(name)) throw variableError(variable, "gives a name that no variable can have", remedy);
    const rival = variables.get(name);
    if (rival && (rival.path !== path || rival.key !== variable.key)) {
      throw variableError(
        variable,
        `gives the variable ${name}, and so does ${quoted(rival.key)} of ${rival.path}`,
        remedy,
      );
    }
    if (!CODE_LOADING.some((pattern) => pattern.test(name))) variables.set(name, variable);
    else warn(variableError(variable, `is left out of the variables, since ${name} steers how programs load`, remedy));
  }
  return [...variables.values()];
}

function namedKeys({ secret, path, values }: SecretValues): Variable[] {
  const prefix = prefixOf(secret);
  return [...values].map(([key, value]) => ({ name: variableName(prefix, key), value: textOf(value), path, key }));
}
