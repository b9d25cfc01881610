import { posix } from "node:path";
import { inVarRun } from "../base/paths.ts";
import { parseDuration } from "../base/values.ts";
import type { Block, Type } from "./block.ts";
import type { Value } from "./hcl/syntax.ts";

// Vault Agent converts between text, numbers and booleans for some keys and not for others. Here it is done for all.

export function scalarOf(value: Value): string | undefined {
  if (value.kind === "text") return value.text;
  if (value.kind === "number") return String(value.number);
  return value.kind === "boolean" ? String(value.boolean) : undefined;
}

export const TEXT: Type<string> = { wanted: "a string", read: scalarOf };

export const BOOLEAN: Type<boolean> = {
  wanted: "true or false",
  read(value) {
    const text = scalarOf(value) ?? "";
    return /^(1|t|true|0|f|false)$/i.test(text) ? /^[1t]/i.test(text) : undefined;
  },
};

export const WORDS: Type<string[]> = {
  wanted: "a string, or a list of strings",
  read(value) {
    const words = (value.kind === "list" ? value.values : [value]).map(scalarOf);
    return words.every((word) => word !== undefined && !word.includes("\0")) ? (words as string[]) : undefined;
  },
};

/** In the agent's container. Vault's image starts in `/`, so a relative path starts there. */
export const PATH: Type<string> = {
  wanted: "a file's path",
  read: (value) =>
    value.kind === "text" && !/\p{Cc}/u.test(value.text) ? inVarRun(posix.resolve("/", value.text)) : undefined,
};

/** In milliseconds. A bare number is seconds. */
export const DURATION: Type<number> = {
  wanted: 'a duration of a second or more, such as "30s" or "5m"',
  read(value) {
    const text = scalarOf(value) ?? "";
    try {
      return /^0+[smh]?$/.test(text) ? 0 : parseDuration(text.replace(/^[\d.]+$/, "$&s"), "");
    } catch {
      return undefined;
    }
  },
};

const MODE: Type<number> = {
  wanted: 'an octal mode, such as "0640"',
  read(value) {
    if (value.kind === "text")
      return /^[0-7]{1,5}$/.test(value.text) ? Number.parseInt(value.text, 8) & 0o777 : undefined;
    return value.kind === "number" && Number.isInteger(value.number) && value.number >= 0 ? value.number : undefined;
  },
};

/** Undefined for the default, which zero also stands for. */
export function modeOf(block: Block, key: string): number | undefined {
  const mode = block.get(key, MODE);
  if (!mode || mode <= 0o777) return mode || undefined;
  const reason = `With no 0 before it the number is decimal, so the file gets mode 0${(mode & 0o777).toString(8)}, as with Vault Agent.`;
  block.warn(key, { code: "MIMIR_CONFIG_DOUBTFUL", reason, remedy: "Start it with 0." });
  return mode & 0o777;
}
