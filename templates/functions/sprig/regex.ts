import { checkLimit } from "../../limits.ts";
import { replaceRunes } from "../../values/builder.ts";
import { partOf } from "../../values/bytes.ts";
import { stringList } from "../../values/strings.ts";
import type { List, TemplateFunction } from "../../values/value.ts";
import { type CallContext, define, type Library } from "../define.ts";
import { matchesPattern, Pattern, usesPatterns } from "../patterns.ts";

function findAll(source: string, bytes: string, most: number, { run }: CallContext): List {
  const found: string[] = [];
  for (const { start, end } of new Pattern(source, run.budget).matches(bytes)) {
    if (found.length === most) break;
    checkLimit("items", found.push(partOf(bytes, start, end)));
  }
  return stringList(found.length > 0 ? found : null);
}

function split(source: string, bytes: string, most: number, { run }: CallContext): List {
  const pattern = new Pattern(source, run.budget);
  if (most === 0) return stringList(null);
  if (source && !bytes) return stringList([""]);
  const parts: string[] = [];
  let done = 0;
  let lastStart = 0;
  for (const { start, end } of pattern.matches(bytes)) {
    if (parts.length === most - 1) break;
    // An empty match at either end makes no empty part.
    if (end > 0) checkLimit("items", parts.push(partOf(bytes, done, start)));
    [lastStart, done] = [start, end];
  }
  return stringList(lastStart === bytes.length ? parts : [...parts, partOf(bytes, done)]);
}

function replacer(literally: boolean): TemplateFunction {
  const replace = (source: string, bytes: string, replacement: string, { run }: CallContext) =>
    new Pattern(source, run.budget).replace(bytes, replacement, literally);
  return define(["string", "string", "string"], replace, usesPatterns);
}

/** Each of these is also offered with a `must` prefix, as in `mustRegexFind`. */
export const regexWithMust: Library = {
  regexFind: define(
    ["string", "string"],
    (source, bytes, context) => findAll(source, bytes, 1, context).items[0] ?? "",
    usesPatterns,
  ),
  regexFindAll: define(["string", "string", "int"], findAll, usesPatterns),
  regexSplit: define(["string", "string", "int"], split, usesPatterns),
  regexReplaceAll: replacer(false),
  regexReplaceAllLiteral: replacer(true),
};

export const regex: Library = {
  regexMatch: define(
    ["string", "string"],
    (source, bytes, context) => Pattern.isValid(source, context.run.budget) && matchesPattern(source, bytes, context),
    usesPatterns,
  ),
  mustRegexMatch: define(["string", "string"], matchesPattern, usesPatterns),
  regexQuoteMeta: define(["string"], (bytes) => replaceRunes(bytes, /[\\.+*?()|[\]{}^$]/g, (mark) => `\\${mark}`)),
};
