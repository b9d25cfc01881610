import { encodeJson } from "../../encoders/json.ts";
import { BadCall } from "../../failure.ts";
import { show } from "../../format/print.ts";
import { noValue } from "../../run/fields.ts";
import { Builder, joinAll, repeat, replaceRunes } from "../../values/builder.ts";
import { partOf } from "../../values/bytes.ts";
import { toLower, toTitle, toUpper } from "../../values/casing.ts";
import { replaceAll, split, stringList, trimAll, trimPrefix, trimSuffix } from "../../values/strings.ts";
import { trimSpace } from "../../values/unicode.ts";
import { Dict, List, stringDict, type Value } from "../../values/value.ts";
import { type CallContext, define, type Library } from "../define.ts";
import { matchesPattern, Pattern, usesPatterns } from "../patterns.ts";

function indent(spaces: number, bytes: string): string {
  if (spaces < 0) throw new BadCall("is given a negative width");
  const margin = repeat(" ", spaces);
  const out = new Builder();
  for (const [line] of bytes.matchAll(/[^\n]+\n*|\n+/g)) out.add(line[0] === "\n" ? line : margin + line);
  return out.toString();
}

function splitTrimmed(separator: string, bytes: string): string[] {
  const trimmed = trimSpace(bytes);
  return trimmed ? split(trimmed, separator) : [];
}

function splitToMap(between: string, within: string, bytes: string): Dict {
  const pairs = splitTrimmed(between, bytes).filter((pair) => pair.includes(within));
  return stringDict(
    pairs.map((pair) => [partOf(pair, 0, pair.indexOf(within)), partOf(pair, pair.indexOf(within) + within.length)]),
  );
}

function shellQuote(value: Value, { run }: CallContext): string {
  if (value === null) noValue(run).report();
  const word =
    value instanceof Dict || value instanceof List ? encodeJson(value, { unescaped: true }) : show(value ?? "");
  if (word.includes("\0")) throw new BadCall("is given a NUL byte, which no shell can hold", "Use base64Encode first.");
  return `'${replaceRunes(word, /'/g, () => "'\\''")}'`;
}

export const text: Library = {
  indent: define(["int", "string"], indent),
  join: define(["string", "strings"], (separator, items) => joinAll(items, separator, show)),
  split: define(["string", "string"], (separator, bytes) => stringList(splitTrimmed(separator, bytes))),
  splitToMap: define(["string", "string", "string"], splitToMap),
  replaceAll: define(["string", "string", "string"], (old, replacement, bytes) => replaceAll(bytes, old, replacement)),
  trim: define(["string", "string"], trimAll),
  trimPrefix: define(["string", "string"], trimPrefix),
  trimSuffix: define(["string", "string"], trimSuffix),
  trimSpace: define(["string"], trimSpace),
  toLower: define(["string"], toLower),
  toUpper: define(["string"], toUpper),
  toTitle: define(["string"], toTitle),
  shellQuote: define(["any"], shellQuote),
  regexMatch: define(["string", "string"], matchesPattern, usesPatterns),
  regexReplaceAll: define(
    ["string", "string", "string"],
    (source, replacement, bytes, { run }) => new Pattern(source, run.budget).replace(bytes, replacement),
    usesPatterns,
  ),
};
