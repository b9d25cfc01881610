import { type ErrorCode, type Fault, MimirError } from "../base/errors.ts";
import { printable } from "../base/printable.ts";
import { toText } from "./values/bytes.ts";

/** An error in a template, before `locate` gives it a line. `at` is its offset; the default is the current action's. */
export class Failure extends Error {
  readonly fault: Omit<Fault, "place">;
  readonly at: number | undefined;

  constructor(fault: Omit<Fault, "place">, at?: number) {
    super(fault.reason);
    this.fault = fault;
    this.at = at;
  }
}

/** Thrown by a template function. The evaluator puts the function's name before the message: "is given ...". */
export class BadCall extends Error {
  readonly remedy: string;

  constructor(predicate: string, remedy = "Check its arguments.") {
    super(predicate);
    this.remedy = remedy;
  }
}

export function failure(code: ErrorCode, reason: string, remedy: string): Failure {
  return new Failure({ code, reason, remedy });
}

export function syntaxFailure(at: number, reason: string, remedy: string): Failure {
  return new Failure({ code: "MIMIR_TEMPLATE_SYNTAX", reason, remedy }, at);
}

export function typeFailure(reason: string, remedy: string): Failure {
  return failure("MIMIR_TEMPLATE_TYPE", reason, remedy);
}

export interface Source {
  name: string;
  /** A byte string (see `values/bytes.ts`). Every `at` in this folder is an offset into it. */
  text: string;
}

/** Turns offsets into `NAME:LINE:COLUMN`. It counts lines on from the last offset, so rising ones cost one pass. */
export function placeFinder({ name, text }: Source): (at: number) => { place: string; line: number; before: string } {
  let [line, start] = [1, 0];
  return (at) => {
    if (at < start) [line, start] = [1, 0];
    for (let end = text.indexOf("\n", start); end >= 0 && end < at; end = text.indexOf("\n", start)) {
      [line, start] = [line + 1, end + 1];
    }
    const before = toText(text.slice(start, at));
    let column = 1;
    for (const _ of before) column++;
    return { place: `${name}:${line}:${column}`, line, before };
  };
}

const CHARACTERS_AROUND_CARET = 80;

export function locate(source: Source, { fault, at: own }: Failure, otherwise = 0): MimirError {
  const at = own ?? otherwise;
  const { place, line, before } = placeFinder(source)(at);
  const after = toText(source.text.slice(at, at + 4 * CHARACTERS_AROUND_CARET)).split(/\r?\n/, 1)[0] as string;
  return new MimirError({ ...fault, place, excerpt: excerpt(line, before, after) });
}

function excerpt(line: number, before: string, after: string): string {
  const most = CHARACTERS_AROUND_CARET;
  const left = before.length > most ? `…${before.slice(-most)}` : before;
  const right = after.length > most ? `${after.slice(0, most)}…` : after;
  // Escaped here, since a tab or a later escape would move the caret.
  const shown = (text: string): string => printable(text.replace(/\p{Cc}/gu, " "));
  const gutter = " ".repeat(String(line).length);
  return `  ${line} | ${shown(left + right)}\n  ${gutter} | ${" ".repeat([...shown(left)].length)}^`;
}
