import { characterOf, runeAt } from "./bytes.ts";

/** A test for a Unicode class. It is compiled on first use, since `\p` classes are slow to compile at start-up. */
export function unicodeClass(members: string): (rune: string) => boolean {
  let pattern: RegExp | undefined;
  return (rune) => {
    pattern ??= new RegExp(`[${members}]`, "u");
    return pattern.test(characterOf(rune));
  };
}

export const isPrintable = unicodeClass("\\p{L}\\p{M}\\p{N}\\p{P}\\p{S} ");
export const isLetterOrDigit = unicodeClass("\\p{L}\\p{Nd}");
export const isSpace = unicodeClass("\\t-\\r \\x85\\xa0\\u1680\\u2000-\\u200a\\u2028\\u2029\\u202f\\u205f\\u3000");

function runeBefore(bytes: string, end: number): string {
  for (let size = 2; size <= 4 && size <= end; size++) {
    const rune = runeAt(bytes, end - size);
    if (rune.length === size) return rune;
  }
  return bytes.charAt(end - 1);
}

export function trimRunes(bytes: string, unwanted: (rune: string) => boolean): string {
  let start = 0;
  let end = bytes.length;
  while (start < end && unwanted(runeAt(bytes, start))) start += runeAt(bytes, start).length;
  while (start < end && unwanted(runeBefore(bytes, end))) end -= runeBefore(bytes, end).length;
  return bytes.slice(start, end);
}

export function trimSpace(bytes: string): string {
  return trimRunes(bytes, isSpace);
}
