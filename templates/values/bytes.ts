// Go's strings are bytes, and a decoded keystore is not text. So a template's string is a JavaScript string with
// one character for each byte: a "byte string". "Text" is an ordinary JavaScript string.

const BEYOND_ASCII = /[\x80-\uffff]/;
const MULTIBYTE_RUNE =
  /[\xc2-\xdf][\x80-\xbf]|(?:\xe0[\xa0-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]|\xed[\x80-\x9f])[\x80-\xbf]|(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf]{2}/y;

export const LONG_STRING = 1024;
export const REPLACEMENT = 0xfffd;

export function isAscii(bytes: string): boolean {
  return !BEYOND_ASCII.test(bytes);
}

export function fromText(text: string): string {
  return isAscii(text) ? text : Buffer.from(text).toString("latin1");
}

export function toText(bytes: string): string {
  return isAscii(bytes) ? bytes : toBuffer(bytes).toString();
}

export function toBuffer(bytes: string): Buffer {
  return Buffer.from(bytes, "latin1");
}

/** Copies a string. In V8 a substring keeps its whole parent alive, which the memory budget could not see. */
export function ownCopy(bytes: string): string {
  return toBuffer(bytes).toString("latin1");
}

/** Like `bytes.slice`, but copies the part if it would keep a long string alive. */
export function partOf(bytes: string, start: number, end?: number): string {
  return bytes.length > LONG_STRING ? ownCopy(bytes.slice(start, end)) : bytes.slice(start, end);
}

/** The bytes of the character at `index`. A byte that starts no valid character stands alone. */
export function runeAt(bytes: string, index: number): string {
  if (bytes.charCodeAt(index) < 0xc2) return bytes.charAt(index);
  MULTIBYTE_RUNE.lastIndex = index;
  return MULTIBYTE_RUNE.test(bytes) ? bytes.slice(index, MULTIBYTE_RUNE.lastIndex) : bytes.charAt(index);
}

export function* runes(bytes: string): Generator<string> {
  for (let index = 0; index < bytes.length; ) {
    const rune = runeAt(bytes, index);
    index += rune.length;
    yield rune;
  }
}

export function runeCount(bytes: string): number {
  if (isAscii(bytes)) return bytes.length;
  let count = 0;
  for (let index = 0; index < bytes.length; index += runeAt(bytes, index).length) count++;
  return count;
}

export function isStrayByte(rune: string): boolean {
  return rune.length === 1 && rune >= "\x80";
}

export function codeOf(rune: string): number {
  if (rune.length === 1) return isStrayByte(rune) ? REPLACEMENT : rune.charCodeAt(0);
  let code = rune.charCodeAt(0) & (0x7f >> rune.length);
  for (let index = 1; index < rune.length; index++) code = (code << 6) | (rune.charCodeAt(index) & 0x3f);
  return code;
}

export function isCodePoint(code: number): boolean {
  return code >= 0 && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
}

export function runeOf(code: number): string {
  return fromText(String.fromCodePoint(isCodePoint(code) ? code : REPLACEMENT));
}

/** A rune as text, for tests against Unicode classes. */
export function characterOf(rune: string): string {
  return String.fromCodePoint(codeOf(rune));
}

export function hex(code: number, digits: number): string {
  return code.toString(16).padStart(digits, "0");
}
