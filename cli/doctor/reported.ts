// Text that comes from the cluster: an agent's reply, a log, an Event, a status. Its author may be any tenant.

import type { ErrorCode } from "../../base/errors.ts";
import { counted } from "../../base/words.ts";
import { stringField } from "./cluster.ts";

export const EXPIRED = "MIMIR_CREDENTIAL_EXPIRED";

const MOST_ERRORS = 20;

export const cut = (text: string, most: number): string => (text.length > most ? `${text.slice(0, most)}…` : text);

/** On one line, and of bounded length. */
export const excerpt = (text = "", most = 1000): string => cut(text, most).replace(/\s+/g, " ").trim();

export type ReportedError = [code: ErrorCode, text: string];

/** Picks out Mimir's own errors, which never hold a secret. Other lines, such as a hook's output, might. */
export function mimirErrorsIn(text: string): ReportedError[] {
  const lines = new Set(text.split("\n").map((line) => (line.startsWith("{") ? stringField(line, "msg") : line)));
  const errors = [...lines].flatMap((line): ReportedError[] => {
    const [, code, rest] = /^(MIMIR_[A-Z_]{1,40}) (.*)/.exec(line) ?? [];
    if (rest === undefined) return [];
    // Some reports say only that it has ended, and people search the output for this word.
    const lead = code === EXPIRED && !rest.includes("expired") ? "A credential has expired. " : "";
    return [[code as ErrorCode, lead + excerpt(rest)]];
  });
  return errors.slice(-MOST_ERRORS);
}

/** The same for an Event, whose author puts words of its own before the first error. */
export const mimirErrorsAfterPreamble = (text: string): ReportedError[] =>
  mimirErrorsIn(text.slice(Math.max(0, text.search(/\bMIMIR_[A-Z_]{1,40} /))));

/** In milliseconds. Infinity if the time is absent. */
export function ageOf(time: Date | string | number | undefined): number {
  const age = Date.now() - new Date(time ?? Number.NaN).getTime();
  return Number.isNaN(age) ? Infinity : age;
}

export function ago(age: number): string {
  if (age === Infinity) return "at an unknown time";
  const minutes = Math.floor(age / 60_000);
  if (minutes < 1) return "less than a minute ago";
  if (minutes < 120) return `${counted(minutes, "minute")} ago`;
  return minutes < 2880 ? `${Math.floor(minutes / 60)} hours ago` : `${Math.floor(minutes / 1440)} days ago`;
}
