import { type Variable, variableError } from "./variables.ts";

// Read-only or recomputed in bash, dash or busybox sh, so the value would not arrive.
const SHELL_OWNED =
  /^(_|E?UID|PPID|GROUPS|S?RANDOM|SECONDS|LINENO|OPTIND|SHLVL|HISTCMD|FUNCNAME|DIRSTACK|PIPESTATUS|EPOCH(SECONDS|REALTIME)|BASH(PID|_.*))$/;

function shellLine(variable: Variable): string {
  const { name, value, path } = variable;
  if (SHELL_OWNED.test(name)) {
    throw variableError(
      variable,
      `gives ${name}, which shells keep for themselves`,
      `Set a prefix, as in APP=${path}.`,
    );
  }
  if (value.includes("\0")) throw variableError(variable, "holds a NUL, which no variable can", "Store it in base64.");
  return `export ${name}='${value.replaceAll("'", "'\\''")}'\n`;
}

export function encodeEnvFile(variables: Variable[]): Buffer {
  return Buffer.from(variables.map(shellLine).join(""));
}
