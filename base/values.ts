import { type ErrorCode, MimirError } from "./errors.ts";
import { listOf, quoted } from "./words.ts";

/** Turns an annotation's or a flag's text into its value, or throws a MimirError at `place`. */
export type Parser<Value> = ((text: string, place: string) => Value) & { choices?: readonly string[] };

export function invalid(place: string, reason: string, remedy: string, code?: ErrorCode): MimirError {
  return new MimirError({ code: code ?? "MIMIR_VALUE_INVALID", place, reason, remedy });
}

export const splitList = (text: string): string[] =>
  text
    .split(/[,\r\n]/)
    .map((item) => item.trim())
    .filter(Boolean);

export function oneOf<const Choice extends string>(choices: readonly Choice[]): Parser<Choice> {
  const parser: Parser<Choice> = (text, place) => {
    const choice = choices.find((name) => name === text.trim().toLowerCase());
    if (choice === undefined) throw invalid(place, `${quoted(text)} is not known.`, `Write ${listOf(choices, "or")}.`);
    return choice;
  };
  return Object.assign(parser, { choices });
}

export function matching(pattern: RegExp, what: string, remedy: string): Parser<string> {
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

/** Parses a duration such as `1h30m` into milliseconds. */
export const parseDuration: Parser<number> = (text, place) => {
  let total = 0;
  const rest = text.trim().replace(/(\d{1,10}(?:\.\d{1,9})?)(ms|s|m|h|d)/gy, (_, count, unit: keyof typeof UNITS) => {
    total += Number(count) * UNITS[unit];
    return "";
  });
  if (rest === "" && total >= UNITS.s && total <= LONGEST) return Math.round(total);
  throw invalid(place, `${quoted(text)} is not a duration from 1s to 3650d.`, "Give it a unit: 30s, 5m or 1h30m.");
};

/** Milliseconds between reads of a secret that has no lease. */
export type Refresh = number | "never";

export const parseRefresh: Parser<Refresh> = (text, place) =>
  text.trim().toLowerCase() === "never" ? "never" : parseDuration(text, place);

export const parsePort: Parser<number> = (text, place) => {
  const port = /^\d{4,5}$/.test(text.trim()) ? Number(text) : 0;
  if (port >= 1024 && port <= 65535) return port;
  throw invalid(place, `${quoted(text)} is not a port from 1024 to 65535.`, 'Write one such as "9102".');
};

export const parseDelimiters: Parser<[string, string]> = (text, place) => {
  const [left, right, ...extra] = text.trim().split(/\s+/);
  if (left && right && extra.length === 0) return [left, right];
  throw invalid(place, `${quoted(text)} is not two delimiters.`, 'Put a space between them, as in "[[ ]]".');
};
