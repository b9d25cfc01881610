import { JsonNumber } from "../../base/json.ts";
import { formatFloat } from "../format/float.ts";
import { checkLimit } from "../limits.ts";
import { Builder } from "../values/builder.ts";
import { codeOf, runeAt, runeCount } from "../values/bytes.ts";
import { unicodeClass } from "../values/unicode.ts";
import { Dict, List, type Value } from "../values/value.ts";
import { type Data, dataOf, numberOf } from "./data.ts";
import { type Margin, spansLines, yamlString } from "./yaml-string.ts";

const LONGEST_SIMPLE_KEY = 128;

/** Writes what go-yaml 2 does. No JavaScript library makes the same choices of quoting, folding and key order. */
export function encodeYaml(value: Value): string {
  const out = new Builder();
  writeNode(out, dataOf(value), 0);
  return out.toString();
}

function isBlock(data: Data): boolean {
  return data instanceof Map ? data.size > 0 : data instanceof List && data.items.length > 0;
}

/** Writes from the cursor, which is at `indent`, to the end of the node's last line. */
function writeNode(out: Builder, data: Data, indent: number): void {
  checkLimit("nesting", indent / 2);
  if (!isBlock(data)) {
    writeScalar(out, data, { column: indent, indent: Math.max(indent, 2) });
    return;
  }
  const margin = " ".repeat(indent);
  if (data instanceof List) {
    data.items.forEach((item, index) => {
      out.add(index > 0 ? `${margin}- ` : "- ");
      writeNode(out, dataOf(item), indent + 2);
    });
    return;
  }
  entriesOf(data as Map<string, Value>).forEach(([key, item], index) => {
    if (index > 0) out.add(margin);
    writeEntry(out, dataOf(key), dataOf(item), indent);
  });
}

function writeEntry(out: Builder, key: Data, item: Data, indent: number): void {
  if (typeof key === "string" && (key.length > LONGEST_SIMPLE_KEY || spansLines(key))) {
    out.add("? ");
    writeNode(out, key, indent + 2);
    out.add(`${" ".repeat(indent)}: `);
    writeNode(out, item, indent + 2);
    return;
  }
  const label = `${scalar(key, { column: indent })}:`;
  if (isBlock(item)) {
    const inner = item instanceof List ? indent : indent + 2;
    out.add(`${label}\n${" ".repeat(inner)}`);
    writeNode(out, item, inner);
  } else {
    out.add(`${label} `);
    writeScalar(out, item, { column: indent + runeCount(label) + 1, indent: indent + 2 });
  }
}

function writeScalar(out: Builder, data: Data, margin: Margin): void {
  const written = scalar(data, margin);
  out.add(/(?:\n|\xe2\x80[\xa8\xa9])$/.test(written.slice(-3)) ? written : `${written}\n`);
}

function scalar(data: Data, margin: Margin): string {
  if (typeof data === "string") return yamlString(data, margin);
  if (data instanceof JsonNumber) return scalar(numberOf(data), margin);
  if (data instanceof List) return "[]";
  if (data instanceof Map) return "{}";
  if (typeof data !== "number") return String(data);
  if (Number.isNaN(data)) return ".nan";
  return Number.isFinite(data) ? formatFloat(data, "g") : `${data < 0 ? "-" : ""}.inf`;
}

function entriesOf(map: Map<string, Value>): [key: Value, item: Value][] {
  if (!(map instanceof Dict)) return [...map].map(([field, item]) => [field.toLowerCase(), item]);
  const keys = map.sortedKeys();
  const typed = keys.filter((key) => map.typedKeys?.has(key));
  const strings = keys.filter((key) => !map.typedKeys?.has(key)).sort(naturalOrder);
  return [...typed, ...strings].map((key) => [map.keyAt(key), map.at(key)]);
}

const isLetter = unicodeClass("\\p{L}");

/** go-yaml's order of keys: `a2` comes before `a10`, and any other character before a letter. */
function naturalOrder(a: string, b: string): number {
  let at = 0;
  while (at < a.length && runeAt(a, at) === runeAt(b, at)) at += runeAt(a, at).length;
  const [left, right] = [runeAt(a, at), runeAt(b, at)];
  if (!left || !right) return a.length - b.length;
  const byCode = codeOf(left) - codeOf(right);
  if (isLetter(left) || isLetter(right)) return Number(isLetter(left)) - Number(isLetter(right)) || byCode;
  // A zero is significant if the shared prefix ends in a number, so that 100 sorts after 19.
  const begun = (left === "0" || right === "0") && /[1-9]0*$/.test(a.slice(Math.max(0, at - 20), at)) ? "1" : "";
  const [first, second] = [a, b].map((key) => /^\d*/.exec(key.slice(at))?.[0] ?? "") as [string, string];
  return Number(begun + first) - Number(begun + second) || first.length - second.length || byCode;
}
