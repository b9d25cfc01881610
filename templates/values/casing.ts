import { mapRunes } from "./builder.ts";
import { characterOf, codeOf, fromText, isAscii, runeOf } from "./bytes.ts";
import { unicodeClass } from "./unicode.ts";

// Go changes case one character to one, whereas JavaScript may expand a character, as from ß to SS.

export function upperRune(rune: string): string {
  const code = codeOf(rune);
  // Greek letters with an iota below have a one-character capital too.
  if (code >= 0x1f80 && code <= 0x1faf) return runeOf(code | 8);
  if (code === 0x1fb3 || code === 0x1fc3 || code === 0x1ff3) return runeOf(code + 9);
  const upper = [...characterOf(rune).toUpperCase()];
  return upper.length === 1 ? fromText(upper.join("")) : runeOf(code);
}

export function lowerRune(rune: string): string {
  return runeOf(characterOf(rune).toLowerCase().codePointAt(0) as number);
}

// Dž, Lj, Nj and Dz each lie between their upper and lower case.
const TITLE_DIGRAPHS = [0x1c5, 0x1c8, 0x1cb, 0x1f2];

export function titleRune(rune: string): string {
  const code = codeOf(rune);
  const digraph = TITLE_DIGRAPHS.find((title) => Math.abs(title - code) <= 1);
  const georgian = code >= 0x10d0 && code <= 0x10ff;
  return digraph ? runeOf(digraph) : georgian ? rune : upperRune(rune);
}

export function toUpper(bytes: string): string {
  return isAscii(bytes) ? bytes.toUpperCase() : mapRunes(bytes, upperRune);
}

export function toLower(bytes: string): string {
  return isAscii(bytes) ? bytes.toLowerCase() : mapRunes(bytes, lowerRune);
}

const isCased = unicodeClass("\\p{Cased}");
const joinsWords = unicodeClass(
  ".:'\\xb7\\u0387\\u05f4\\u2018\\u2019\\u2024\\u2027\\ufe13\\ufe52\\ufe55\\uff07\\uff0e\\uff1a",
);
const isWordPart = unicodeClass("\\p{Alphabetic}\\p{Nd}\\p{M}\\p{Pc}\\p{Cf}");
const isWrittenWithoutSpaces = unicodeClass("\\p{Ideographic}\\p{sc=Hiragana}\\p{sc=Katakana}\\p{sc=Thai}\\u200b");

/** Capitalises each word. By Unicode's word boundaries, `it's`, `a.b` and `a_b` are one word each. */
export function toTitle(bytes: string): string {
  let inWord = false;
  let afterJoiner = false;
  return mapRunes(bytes, (rune) => {
    const joiner = joinsWords(rune);
    const starts = !inWord && isCased(rune);
    const continues = joiner ? !afterJoiner : isWordPart(rune) && !isWrittenWithoutSpaces(rune);
    inWord = starts || (inWord && continues);
    afterJoiner = joiner;
    return starts ? fullTitle(rune) : rune;
  });
}

function fullTitle(rune: string): string {
  const simple = titleRune(rune);
  const [first, ...rest] = characterOf(rune).toUpperCase();
  return simple !== rune || rest.length === 0 ? simple : fromText(first + rest.join("").toLowerCase());
}
