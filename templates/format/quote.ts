import { replaceRunes } from "../values/builder.ts";
import { codeOf, hex, isStrayByte, runes } from "../values/bytes.ts";
import { isPrintable } from "../values/unicode.ts";

export const ESCAPE_LETTERS = "abfnrtv\\";
export const ESCAPED_BYTES = "\x07\b\f\n\r\t\v\\";

/** Quotes as Go's strconv.Quote does, or as QuoteRune when `mark` is a single quote. */
export function quote(bytes: string, mark = '"', asciiOnly = false): string {
  const special = mark === '"' ? /[^ -~]|["\\]/g : /[^ -~]|['\\]/g;
  return mark + replaceRunes(bytes, special, (rune) => escapeRune(rune, asciiOnly)) + mark;
}

function escapeRune(rune: string, asciiOnly: boolean): string {
  const letter = rune === '"' || rune === "'" ? rune : ESCAPE_LETTERS[ESCAPED_BYTES.indexOf(rune)];
  if (letter) return `\\${letter}`;
  if (rune.length === 1) return `\\x${hex(rune.charCodeAt(0), 2)}`;
  if (!asciiOnly && isPrintable(rune)) return rune;
  return rune.length < 4 ? `\\u${hex(codeOf(rune), 4)}` : `\\U${hex(codeOf(rune), 8)}`;
}

export function canBackquote(bytes: string): boolean {
  for (const rune of runes(bytes)) {
    const control = (rune < " " && rune !== "\t") || rune === "\x7f";
    if (control || rune === "`" || isStrayByte(rune) || codeOf(rune) === 0xfeff) return false;
  }
  return true;
}
