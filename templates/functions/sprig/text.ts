import { BadCall } from "../../failure.ts";
import { show, showEach } from "../../format/print.ts";
import { quote } from "../../format/quote.ts";
import type { Budget } from "../../run/budget.ts";
import { Builder, joinAll, repeat, replaceRunes } from "../../values/builder.ts";
import { runeOf } from "../../values/bytes.ts";
import { replaceAll, split, stringList, trimAll, trimPrefix, trimSuffix } from "../../values/strings.ts";
import { trimSpace } from "../../values/unicode.ts";
import { type Dict, List, stringDict, type TemplateFunction, type Value } from "../../values/value.ts";
import { define, type Library } from "../define.ts";

function present(values: readonly Value[]): Value[] {
  return values.filter((value) => value !== null);
}

function strings(value: Value, budget: Budget): string[] {
  return showEach(present(value instanceof List ? value.items : [value]), budget);
}

function spaced(write: (shown: string) => string): TemplateFunction {
  return define(["...any"], (values) => joinAll(present(values), " ", (value) => write(show(value))));
}

function counted(count: number): number {
  if (count < 0) throw new BadCall("is given a negative count");
  return count;
}

function indent(spaces: number, bytes: string): string {
  const margin = repeat(" ", counted(spaces));
  return margin + replaceAll(bytes, "\n", `\n${margin}`);
}

function substr(start: number, end: number, bytes: string): string {
  const stop = start >= 0 && (end < 0 || end > bytes.length) ? bytes.length : end;
  if (stop < Math.max(start, 0) || stop > bytes.length) throw new BadCall("is given positions out of range");
  return bytes.slice(Math.max(start, 0), stop);
}

const DOTS = "...";

/** At most `width` bytes that include the one at `offset`, with dots where something is left out. */
function abbreviate(offset: number, width: number, bytes: string): string {
  if (width < (offset > 0 ? 7 : 4) || bytes.length <= width) return bytes;
  const room = width - DOTS.length;
  const start = Math.min(offset, bytes.length - room);
  if (start <= 4) return bytes.slice(0, room) + DOTS;
  return DOTS + abbreviate(0, room, bytes.slice(start));
}

function wrap(bytes: string, width: number, lineEnd: string, breaksWords: boolean): string {
  const out = new Builder();
  let start = 0;
  while (bytes.length - start > width) {
    const space = bytes[start] === " " ? 0 : bytes.slice(start, start + width + 1).lastIndexOf(" ");
    const cuts = space < 0 && breaksWords;
    const end = cuts ? start + width : bytes.indexOf(" ", start + Math.max(space, 0));
    if (end < 0) break;
    if (end > start) out.add(bytes.slice(start, end) + lineEnd);
    start = end + Number(!cuts);
  }
  out.add(bytes.slice(start));
  return out.toString();
}

// Sprig's `nospace` and `initials` treat each byte as a character, which garbles non-ASCII text. These match them.
const SPACE_BYTE = /[\t-\r \x85\xa0]/;

function bytesAsCharacters(bytes: string): string {
  return replaceRunes(bytes, /[\x80-\xff]/g, (rune) => joinAll(rune, "", (byte) => runeOf(byte.charCodeAt(0))));
}

function nospace(bytes: string): string {
  if (!SPACE_BYTE.test(bytes)) return bytes;
  return bytesAsCharacters(joinAll(bytes.matchAll(/[^\t-\r \x85\xa0]+/g), "", ([word]) => word));
}

function initials(bytes: string): string {
  return joinAll(bytes.matchAll(/[^\t-\r \x85\xa0]+/g), "", ([word]) => runeOf(word.charCodeAt(0)));
}

function numbered(parts: string[]): Dict {
  return stringDict(parts.map((part, index) => [`_${index}`, part]));
}

export const text: Library = {
  trim: define(["string"], trimSpace),
  trimAll: define(["string", "string"], trimAll),
  trimall: define(["string", "string"], trimAll),
  trimPrefix: define(["string", "string"], trimPrefix),
  trimSuffix: define(["string", "string"], trimSuffix),
  repeat: define(["int", "string"], (count, bytes) => repeat(bytes, counted(count))),
  substr: define(["int", "int", "string"], substr),
  trunc: define(["int", "string"], (count, bytes) => (count < 0 ? bytes.slice(count) : bytes.slice(0, count))),
  abbrev: define(["int", "string"], (width, bytes) => abbreviate(0, width, bytes)),
  abbrevboth: define(["int", "int", "string"], abbreviate),
  nospace: define(["string"], nospace),
  initials: define(["string"], initials),
  wrap: define(["int", "string"], (width, bytes) => wrap(bytes, Math.max(width, 1), "\n", false)),
  wrapWith: define(["int", "string", "string"], (width, end, bytes) =>
    wrap(bytes, Math.max(width, 1), end || "\n", true),
  ),
  contains: define(["string", "string"], (part, bytes) => bytes.includes(part)),
  hasPrefix: define(["string", "string"], (part, bytes) => bytes.startsWith(part)),
  hasSuffix: define(["string", "string"], (part, bytes) => bytes.endsWith(part)),
  quote: spaced((shown) => quote(shown)),
  squote: spaced((shown) => `'${shown}'`),
  cat: spaced((shown) => shown),
  indent: define(["int", "string"], indent),
  nindent: define(["int", "string"], (spaces, bytes) => `\n${indent(spaces, bytes)}`),
  replace: define(["string", "string", "string"], (old, replacement, bytes) => replaceAll(bytes, old, replacement)),
  plural: define(["string", "string", "int"], (one, many, count) => (count === 1 ? one : many)),
  toString: define(["any"], show),
  toStrings: define(["any"], (value, { run }) =>
    value instanceof List && value.itemType === "string" ? value : stringList(strings(value, run.budget)),
  ),
  join: define(["string", "any"], (separator, value) =>
    joinAll(present(value instanceof List ? value.items : [value]), separator, show),
  ),
  sortAlpha: define(["any"], (value, { run }) =>
    stringList(value instanceof List ? strings(value, run.budget).sort() : [show(value)]),
  ),
  splitList: define(["string", "string"], (separator, bytes) => stringList(split(bytes, separator))),
  split: define(["string", "string"], (separator, bytes) => numbered(split(bytes, separator))),
  splitn: define(["string", "int", "string"], (separator, most, bytes) => numbered(split(bytes, separator, most))),
};
