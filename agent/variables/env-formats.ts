import type { EnvFormat } from "../../plan/plan.ts";
import { isShellName } from "../../plan/variable-names.ts";
import { renamingRemedy, type Variable, variableError, withoutVariable } from "./variables.ts";

// Go's bufio.Scanner, which reads for both Docker and the kubelet, stops at a longer line.
const LONGEST_SCANNED_LINE = 64 * 1024 - 1;

// Linux's limit for one `NAME=value`.
const LONGEST_VARIABLE = 128 * 1024 - 1;

function cannotHold(variable: Variable, what: string, reader: string, remedy?: string): Error {
  const otherFormat = `Set env-format: json, which holds any value. Or ${withoutVariable(variable)}.`;
  return variableError(variable, `${what}, which ${reader} cannot carry`, remedy ?? otherFormat);
}

const noVariableHolds = (variable: Variable, what: string): Error =>
  cannotHold(variable, what, "a variable", `Change the value. Or ${withoutVariable(variable)}.`);

function checkFitsEnvironment(variable: Variable): void {
  if (variable.value.includes("\0")) throw noVariableHolds(variable, "holds a NUL");
}

function shellLine(variable: Variable): string {
  const { name, value } = variable;
  if (!isShellName(name))
    throw variableError(variable, `gives ${name}, which shells keep for themselves`, renamingRemedy(variable));
  checkFitsEnvironment(variable);
  return `export ${name}='${value.replaceAll("'", "'\\''")}'\n`;
}

/** For the launcher, where one variable that is too long would keep the app from starting at all. */
export function exportLine(variable: Variable): string {
  if (Buffer.byteLength(`${variable.name}=${variable.value}`) <= LONGEST_VARIABLE) return shellLine(variable);
  throw noVariableHolds(variable, "is over 128 KiB");
}

/**
 * npm's dotenv and python-dotenv share no escapes, so a value takes the first quoting that both read alike.
 * python-dotenv expands `${NAME}` in all of them.
 */
function dotenvLine(variable: Variable): string {
  const { name, value } = variable;
  checkFitsEnvironment(variable);
  if (/\$\{/.test(value)) throw cannotHold(variable, "holds ${", "dotenv");
  if (!/['\r]|\\(\\|$)/.test(value)) return `${name}='${value}'\n`;
  if (!/"|\\([\\'abfnrtv\r\n]|$)/.test(value)) return `${name}="${value.replaceAll("\r", "\\r")}"\n`;
  if (!/[#\p{Cc}\u2028\u2029]|^[\s'"`]|\s$/u.test(value)) return `${name}=${value}\n`;
  throw cannotHold(variable, "holds a mix of quotes, backslashes, # or line ends", "dotenv");
}

/** Docker takes the rest of the line as it is, quotes included. */
function dockerLine(variable: Variable): string {
  const line = `${variable.name}=${variable.value}`;
  checkFitsEnvironment(variable);
  if (/\n|\r$/.test(line)) throw cannotHold(variable, "holds a line end", "Docker's env file");
  if (Buffer.byteLength(line) > LONGEST_SCANNED_LINE) throw cannotHold(variable, "is over 64 KiB", "Docker's env file");
  return `${line}\n`;
}

function systemdLine(variable: Variable): string {
  checkFitsEnvironment(variable);
  if (/[\ufeff\p{Noncharacter_Code_Point}]/u.test(variable.value)) {
    throw cannotHold(variable, "holds a byte-order mark or a Unicode noncharacter", "systemd's EnvironmentFile");
  }
  return `${variable.name}="${variable.value.replace(/["\\`$]/g, "\\$&")}"\n`;
}

/** All ASCII, since Java reads the file as Latin-1 or as UTF-8 depending on the call. */
function propertiesLine({ name, value }: Variable): string {
  const unicodeEscape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `${name}=${value.replace(/\\|^ /g, "\\$&").replace(/[^ -~]/g, unicodeEscape)}\n`;
}

const byLine = (line: (variable: Variable) => string) => (variables: Variable[]) => variables.map(line).join("");

const ENCODERS: Record<EnvFormat, (variables: Variable[]) => string> = {
  shell: byLine(shellLine),
  dotenv: byLine(dotenvLine),
  docker: byLine(dockerLine),
  systemd: byLine(systemdLine),
  properties: byLine(propertiesLine),
  json: (variables) =>
    `${JSON.stringify(Object.fromEntries(variables.map(({ name, value }) => [name, value])), null, 2)}\n`,
};

/** Throws for a name or value that the format's readers would not give back exactly. */
export function encodeEnvFile(variables: Variable[], format: EnvFormat): Buffer {
  return Buffer.from(ENCODERS[format](variables));
}

/** The kubelet's format for `fileKeyRef`: single quotes, and no escapes. */
export function kubeletLine(variable: Variable): string {
  const line = `${variable.name}='${variable.value}'`;
  const remedy = `Give the container a command and set env: "true", so that the launcher carries it. Or ${withoutVariable(variable)}.`;
  const flaws = {
    "is empty": variable.value === "",
    "holds an apostrophe": variable.value.includes("'"),
    "holds a CR before a line end": variable.value.includes("\r\n"),
    "has a line of over 64 KiB": line.split("\n").some((part) => Buffer.byteLength(part) > LONGEST_SCANNED_LINE),
  };
  const flaw = Object.entries(flaws).find(([, applies]) => applies)?.[0];
  checkFitsEnvironment(variable);
  if (Buffer.byteLength(line) > LONGEST_VARIABLE - 1024) throw noVariableHolds(variable, "is over 127 KiB");
  if (flaw) throw cannotHold(variable, flaw, "the kubelet's fileKeyRef", remedy);
  return `${line}\n`;
}
