import { Builder, joinAll, replaceRunes } from "../values/builder.ts";
import { codeOf, fromText, hex, runeCount, toBuffer, toText } from "../values/bytes.ts";
import { looksLikeAnotherType } from "./yaml-plain.ts";

/** The column where a scalar starts, and the indent of its later lines. A key has no indent, and never folds. */
export interface Margin {
  column: number;
  indent?: number;
}

const FOLD_AFTER_COLUMN = 80;
// Matches decoded text, not bytes. go-yaml treats everything beyond U+FFFF as unprintable, emoji included.
const UNPRINTABLE = /[^\n -~\xa0-\ud7ff\ue000-\ufefe\uff00-\ufffd]/;
const SPACE_THEN_BREAK = / [\n\u2028\u2029]/;
const NOT_PLAIN = /^(?:[ #,[\]{}&*!|>'"%@`]|---|\.\.\.|[?-](?: |$))|:(?: |$)| #| $|[\u2028\u2029]/;
const BREAKS = /((?:\n|\xe2\x80[\xa8\xa9])+)/g;
const NAMED_ESCAPES = new Map(
  [...'0abtnvfre"\\NLP'].map((letter, index) => [
    '\0\x07\b\t\n\v\f\r\x1b"\\\x85\u2028\u2029'.charCodeAt(index),
    letter,
  ]),
);

export function spansLines(bytes: string): boolean {
  return /[\r\n]|\xc2\x85|\xe2\x80[\xa8\xa9]/.test(bytes);
}

/** A string in the style that go-yaml 2 picks for it. */
export function yamlString(bytes: string, margin: Margin): string {
  const text = toText(bytes);
  if (fromText(text) !== bytes) return `!!binary ${binary(bytes, margin)}`;
  const escapesNeeded = UNPRINTABLE.test(text) || SPACE_THEN_BREAK.test(text);
  if (text.includes("\n")) {
    return escapesNeeded || text.endsWith(" ") ? doubleQuoted(bytes, margin) : literal(bytes, margin);
  }
  if (escapesNeeded || /[\u2028\u2029] /.test(text) || looksLikeAnotherType(text)) return doubleQuoted(bytes, margin);
  return NOT_PLAIN.test(text) ? singleQuoted(bytes, margin) : fold(bytes, margin, /(?<! ) (?! )/g);
}

function binary(bytes: string, margin: Margin): string {
  const base64 = toBuffer(bytes).toString("base64");
  return base64.length < 70 ? base64 : literal(base64.replace(/.{1,70}/g, "$&\n"), margin);
}

function indentAfterBreaks(bytes: string, { indent = 0 }: Margin): string {
  const out = new Builder();
  let done = 0;
  for (const { 0: breaks, index } of bytes.matchAll(BREAKS)) {
    const end = index + breaks.length;
    out.add(bytes.slice(done, end) + (end < bytes.length ? " ".repeat(indent) : ""));
    done = end;
  }
  return out.toString() + bytes.slice(done);
}

function literal(bytes: string, margin: Margin): string {
  const indentHint = /^(?:[ \n]|\xe2\x80[\xa8\xa9])/.test(bytes) ? "2" : "";
  const tail = toText(bytes.slice(-6));
  const keeps = /(?:^|[\n\u2028\u2029])[\n\u2028\u2029]$/.test(tail) ? "+" : "";
  return `|${indentHint}${/[\n\u2028\u2029]$/.test(tail) ? keeps : "-"}${indentAfterBreaks(`\n${bytes}`, margin)}`;
}

function singleQuoted(bytes: string, margin: Margin): string {
  const escaped = replaceRunes(bytes, /'/g, () => "''");
  return fold(`'${indentAfterBreaks(escaped, margin)}'`, margin, /(?<! |^') (?! |'$)/g);
}

function doubleQuoted(bytes: string, margin: Margin): string {
  const body = replaceRunes(bytes, /[^ -~]|["\\]/g, (rune) => {
    const code = codeOf(rune);
    const name = NAMED_ESCAPES.get(code);
    if (name) return `\\${name}`;
    if (!UNPRINTABLE.test(toText(rune))) return rune;
    const [letter, digits] = code <= 0xff ? ["x", 2] : code <= 0xffff ? ["u", 4] : ["U", 8];
    return `\\${letter}${hex(code, digits).toUpperCase()}`;
  });
  return fold(`"${body}"`, margin, /(?<! |^") (?!"$)/g);
}

/** Wraps a long scalar: each match of `spaces` that lies past the fold column becomes a line break. */
function fold(written: string, { column: start, indent }: Margin, spaces: RegExp): string {
  if (indent === undefined || start + written.length <= FOLD_AFTER_COLUMN) return written;
  return joinAll(foldedParts(written, start, indent, spaces), "", (part) => part);
}

function* foldedParts(written: string, start: number, indent: number, spaces: RegExp): Generator<string> {
  let column = start;
  let done = 0;
  for (const { index } of written.matchAll(spaces)) {
    const part = written.slice(done, index);
    const lastLine = part.split(BREAKS).at(-1) as string;
    column = (lastLine === part ? column : 0) + runeCount(lastLine);
    done = index + 1;
    // A space at the start of a line would be lost, so it is escaped.
    const margin = " ".repeat(indent) + (written[done] === " " ? "\\" : "");
    yield column > FOLD_AFTER_COLUMN ? `${part}\n${margin}` : `${part} `;
    column = column > FOLD_AFTER_COLUMN ? margin.length : column + 1;
  }
  yield written.slice(done);
}
