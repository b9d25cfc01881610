import { posix } from "node:path";
import { type ErrorCode, type Fault, MimirError } from "../base/errors.ts";
import { inVarRun } from "../base/paths.ts";
import { invalid, type Parser } from "../base/values.ts";
import { quoted } from "../base/words.ts";

/** A key whose value is a secret. It is kept out of the plan, and reaches the login in a variable of the agent. */
export interface SecretKey {
  key: string;
  variable: string;
  value: string;
}

/** Reads the keys of one auth method's configuration, and notes which were read and what is wrong with them. */
export class ConfigKeys {
  readonly #config: Readonly<Record<string, unknown>>;
  readonly placeOf: (key: string) => string;
  /** Every key that the method has, whether or not it is given. */
  readonly known = new Set<string>();
  readonly files: [place: string, path: string][] = [];
  readonly secrets: SecretKey[] = [];
  readonly problems: Fault[] = [];
  readonly warnings: Fault[] = [];

  constructor(config: Readonly<Record<string, unknown>>, placeOf: (key: string) => string) {
    this.#config = config;
    this.placeOf = placeOf;
  }

  /** An empty value counts as absent, as it does in Vault Agent. */
  has(key: string): boolean {
    const value = Object.hasOwn(this.#config, key) ? this.#config[key] : undefined;
    return typeof value === "string" ? value.trim() !== "" : value !== undefined && value !== null;
  }

  optional<Value>(key: string, parser: Parser<Value>): Value | undefined {
    this.known.add(key);
    if (!this.has(key)) return undefined;
    const value = this.#config[key];
    try {
      if (typeof value !== "object") return parser(String(value), this.placeOf(key));
      this.refuse(key, "It is a list or a block.", "Give it one value.");
    } catch (error) {
      if (!(error instanceof MimirError)) throw error;
      this.problems.push(error.fault);
    }
    return undefined;
  }

  require(key: string, remedy: string): void {
    if (!this.has(key)) this.refuse(key, "It is missing.", remedy);
  }

  /** Refuses one of two keys without the other. */
  requireTogether(...pair: [string, string]): void {
    const [given, missing] = this.has(pair[0]) ? pair : [pair[1], pair[0]];
    if (this.has(given) && !this.has(missing))
      this.refuse(given, `It has no ${missing} beside it.`, "Give both, or neither.");
  }

  file(key: string): string | undefined {
    const path = this.optional(key, parseFile);
    if (path !== undefined) this.files.push([this.placeOf(key), path]);
    return path;
  }

  secret(key: string, variable: string): void {
    const value = this.optional(key, (text) => text);
    if (value !== undefined) this.secrets.push({ key, variable, value });
  }

  /** For keys that tune something in Vault Agent which Mimir handles by itself. */
  accept(...keys: string[]): void {
    for (const key of keys) this.known.add(key);
  }

  refuse(key: string, reason: string, remedy: string, code: ErrorCode = "MIMIR_VALUE_INVALID"): void {
    this.problems.push({ code, place: this.placeOf(key), reason, remedy });
  }
}

/** Vault Agent runs in `/`, so that is where a relative path starts. */
const parseFile: Parser<string> = (text, place) => {
  const path = posix.resolve("/", text.trim());
  if (path !== "/" && !/[:\p{Cc}]/u.test(path)) return inVarRun(path);
  // The text is not repeated: it may be the credential itself, given in place of its file.
  throw invalid(place, "It is not a file's path.", "Give one such as /vault/custom/login.", "MIMIR_PATH_INVALID");
};

/** The spellings that Go takes. */
export const parseSwitch: Parser<boolean> = (text, place) => {
  if (/^(1|t|T|true|True|TRUE)$/.test(text)) return true;
  if (/^(0|f|F|false|False|FALSE)$/.test(text)) return false;
  throw invalid(place, `${quoted(text)} is neither true nor false.`, 'Write "true" or "false".');
};
