import { checkLimit } from "../limits.ts";
import { Builder, joinAll } from "./builder.ts";
import { codeOf, partOf, runeAt, runes } from "./bytes.ts";
import { trimRunes } from "./unicode.ts";
import { List } from "./value.ts";

// The parts of Go's strings package that both function libraries use.

export function stringList(items: readonly string[] | null): List {
  return new List(items, "string");
}

/** Go's SplitN: at most `most` parts, or any number if it is negative. An empty separator splits into runes. */
export function split(bytes: string, separator: string, most = -1): string[] {
  const parts: string[] = [];
  let start = 0;
  if (most === 0 || (!bytes && !separator)) return parts;
  while (parts.length !== most - 1) {
    const end = separator ? bytes.indexOf(separator, start) : start + runeAt(bytes, start).length;
    if (end < 0 || end === bytes.length) break;
    checkLimit("items", parts.push(partOf(bytes, start, end)));
    start = end + separator.length;
  }
  parts.push(partOf(bytes, start));
  return parts;
}

export function replaceAll(bytes: string, old: string, replacement: string): string {
  if (!old) return replacement + joinAll(runes(bytes), "", (rune) => rune + replacement);
  const out = new Builder();
  let done = 0;
  for (let at = bytes.indexOf(old); at >= 0; at = bytes.indexOf(old, done)) {
    out.add(bytes.slice(done, at) + replacement);
    done = at + old.length;
  }
  out.add(bytes.slice(done));
  return out.toString();
}

export function trimAll(cutset: string, bytes: string): string {
  const unwanted = new Set<number>();
  for (const rune of runes(cutset)) unwanted.add(codeOf(rune));
  return trimRunes(bytes, (rune) => unwanted.has(codeOf(rune)));
}

export function trimPrefix(prefix: string, bytes: string): string {
  return bytes.startsWith(prefix) ? bytes.slice(prefix.length) : bytes;
}

export function trimSuffix(suffix: string, bytes: string): string {
  return bytes.endsWith(suffix) ? bytes.slice(0, bytes.length - suffix.length) : bytes;
}
