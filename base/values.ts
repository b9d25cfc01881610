import { posix } from "node:path";
import type { Refresh } from "../plan/plan.ts";
import { type ErrorCode, MimirError } from "./errors.ts";
import { filePathFlaw } from "./paths.ts";
import { listOf, quoted } from "./words.ts";

/** Turns an annotation's or a flag's text into its value, or throws a MimirError at `place`. */
export type Parser<Value> = (text: string, place: string) => Value;

export function invalid(place: string, reason: string, remedy: string, code?: ErrorCode): MimirError {
  return new MimirError({ code: code ?? "MIMIR_VALUE_INVALID", place, reason, remedy });
}

export const splitList = (text: string): string[] =>
  text
    .split(/[,\r\n]/)
    .map((item) => item.trim())
    .filter(Boolean);

const YES = ["true", "yes", "on", "1", "enabled"];
const NO = ["false", "no", "off", "0", "disabled"];

export const meansOn = (text: string): boolean => YES.includes(text.trim().toLowerCase());

export const parseSwitch: Parser<boolean> = (text, place) => {
  const word = text.trim().toLowerCase();
  if (YES.includes(word) || NO.includes(word)) return YES.includes(word);
  throw invalid(place, `${quoted(text)} is neither on nor off.`, 'Write "true" or "false".');
};

export function oneOf<const Choice extends string>(choices: readonly Choice[]): Parser<Choice> {
  return (text, place) => {
    const choice = choices.find((name) => name === text.trim().toLowerCase());
    if (choice === undefined) throw invalid(place, `${quoted(text)} is not known.`, `Write ${listOf(choices, "or")}.`);
    return choice;
  };
}

function matching(pattern: RegExp, what: string, remedy: string): Parser<string> {
  return (text, place) => {
    if (pattern.test(text.trim())) return text.trim();
    throw invalid(place, `${quoted(text)} is not ${what}.`, remedy);
  };
}

export const parseRole = matching(/^[\w.@-]{1,256}$/, "a role's name", "Use letters, digits, and . _ - or @.");

export const parseObjectName = matching(
  /^[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?$/,
  "a Kubernetes name",
  "Give one name, in lower-case letters, digits, dots and hyphens.",
);

export const parseAudience = matching(/^[!-~]{0,512}$/, "an audience", "Write it in ASCII, with no spaces.");

const UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const LONGEST = 3650 * UNITS.d;

export const parseDuration: Parser<number> = (text, place) => {
  let total = 0;
  const rest = text.trim().replace(/(\d{1,10}(?:\.\d{1,9})?)(ms|s|m|h|d)/gy, (_, count, unit: keyof typeof UNITS) => {
    total += Number(count) * UNITS[unit];
    return "";
  });
  if (rest === "" && total >= UNITS.s && total <= LONGEST) return Math.round(total);
  throw invalid(place, `${quoted(text)} is not a duration from 1s to 3650d.`, "Give it a unit: 30s, 5m or 1h30m.");
};

export const parseRefresh: Parser<Refresh> = (text, place) =>
  text.trim().toLowerCase() === "never" ? "never" : parseDuration(text, place);

export const parseFraction: Parser<number> = (text, place) => {
  const fraction = /^0?\.\d+$/.test(text.trim()) ? Number(text) : 0;
  if (fraction >= 0.1 && fraction <= 0.9) return fraction;
  throw invalid(place, `${quoted(text)} is not a fraction from 0.1 to 0.9.`, "Write one such as 0.5.");
};

export const parsePort: Parser<number> = (text, place) => {
  const port = /^\d{4,5}$/.test(text.trim()) ? Number(text) : 0;
  if (port >= 1024 && port <= 65535) return port;
  throw invalid(place, `${quoted(text)} is not a port from 1024 to 65535.`, 'Write one such as "9102".');
};

export const parseMode: Parser<number> = (text, place) => {
  const digits = /^(?:0o?)?([4-7][0-7]{2})$/.exec(text.trim())?.[1];
  if (digits) return Number.parseInt(digits, 8);
  throw invalid(place, `${quoted(text)} is not an octal mode that its owner can read.`, 'Write one such as "0440".');
};

export const parseFilePath: Parser<string> = (text, place) => {
  const path = text.trim().replace(/^\.\//, "");
  const flaw = filePathFlaw(path);
  if (!flaw) return path;
  const remedy = "Give a path below the secrets folder, such as conf/app.ini.";
  throw invalid(place, `The file name ${quoted(path)} ${flaw}.`, remedy, "MIMIR_PATH_INVALID");
};

export const parseAbsolutePath: Parser<string> = (text, place) => {
  const path = text.trim();
  const clean = posix.normalize(path).replace(/\/$/, "");
  if (clean.startsWith("/") && !path.split("/").includes("..") && !/[:\p{Cc}]/u.test(path)) return clean;
  const remedy = 'Give a path below the root, with no ".." or colon, such as /etc/app/secrets.';
  throw invalid(place, `${quoted(text)} is not a plain absolute path.`, remedy, "MIMIR_PATH_INVALID");
};

const QUANTITY = /^(\d{1,18}(?:\.\d{0,9})?|\.\d{1,9})(?:(m|[kMGT]|[KMGT]i)|[eE]([+-]?\d))?$/;
const SCALES = { m: 1e-3, k: 1e3, M: 1e6, G: 1e9, T: 1e12, Ki: 2 ** 10, Mi: 2 ** 20, Gi: 2 ** 30, Ti: 2 ** 40 };

export function amountOf(quantity: string): number {
  const [, count, suffix, exponent] = QUANTITY.exec(quantity) ?? [];
  return Number(count) * (suffix ? SCALES[suffix as keyof typeof SCALES] : 10 ** Number(exponent ?? 0));
}

/** Empty means "leave it unset". */
export const parseCpu: Parser<string> = (text, place) => {
  if (text.trim() === "" || amountOf(text.trim()) >= 0) return text.trim();
  throw invalid(place, `${quoted(text)} is not a Kubernetes quantity.`, "Write one such as 50m or 0.5.");
};

export const parseBytes: Parser<string> = (text, place) => {
  // "64m" is a valid quantity, of 0.064 bytes.
  if (amountOf(text.trim()) >= SCALES.M) return text.trim();
  throw invalid(place, `${quoted(text)} is not a size of 1M or more.`, "Write one such as 64Mi.");
};

export const parseMemory: Parser<string> = (text, place) => (text.trim() === "" ? "" : parseBytes(text, place));

export const parseDelimiters: Parser<[string, string]> = (text, place) => {
  const [left, right, ...extra] = text.trim().split(/\s+/);
  if (left && right && extra.length === 0) return [left, right];
  throw invalid(place, `${quoted(text)} is not two delimiters.`, 'Put a space between them, as in "[[ ]]".');
};
