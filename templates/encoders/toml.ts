import { JsonNumber } from "../../base/json.ts";
import { BadCall } from "../failure.ts";
import { formatFloat } from "../format/float.ts";
import { checkLimit } from "../limits.ts";
import { Builder, joinAll, replaceRunes } from "../values/builder.ts";
import { List, type Value } from "../values/value.ts";
import { type Data, dataOf, keysOf, numberOf } from "./data.ts";
import { escapeCharacter } from "./json.ts";

type Table = Map<string, Value>;

/** Writes what Go's BurntSushi/toml does: plain keys first, then tables, indented by depth. Nulls are left out. */
export function encodeToml(value: Value): string {
  const data = dataOf(value);
  if (data === null || isTableList(data)) throw new BadCall("needs a map, to give each table a name");
  if (!(data instanceof Map)) return inline(data, 0);
  const out = new Builder();
  writeTable(out, data, []);
  return out.toString();
}

function isTableList(data: Data): data is List & { isNil: false } {
  return data instanceof List && data.items.length > 0 && data.items.every((item) => dataOf(item) instanceof Map);
}

function entriesOf(table: Table): [string, Data][] {
  const entries = keysOf(table).map((key): [string, Data] => [key, dataOf(table.get(key) as Value)]);
  const nests = ([, data]: [string, Data]) => data instanceof Map || isTableList(data);
  return [...entries.filter((entry) => !nests(entry)), ...entries.filter(nests)];
}

function isAbsent(data: Data): boolean {
  return data === null || (data instanceof List && data.isNil);
}

function writeTable(out: Builder, table: Table, parents: string[]): void {
  checkLimit("nesting", parents.length);
  const indent = "  ".repeat(parents.length);
  for (const [key, data] of entriesOf(table)) {
    const path = [...parents, keyName(key)];
    if (data instanceof Map) {
      out.add(`${indent ? "" : "\n"}${indent}[${path.join(".")}]\n`);
      writeTable(out, data, path);
    } else if (isTableList(data)) writeTables(out, data, path);
    else if (!isAbsent(data)) out.add(`${indent}${keyName(key)} = ${inline(data, 0)}\n`);
  }
}

function writeTables(out: Builder, { items }: List, path: string[]): void {
  for (const item of items) {
    out.add(`\n${"  ".repeat(path.length - 1)}[[${path.join(".")}]]\n`);
    writeTable(out, dataOf(item) as Table, path);
  }
}

function keyName(key: string): string {
  return /^[\w-]+$/.test(key) ? key : inline(key, 0);
}

function inline(data: Data, depth: number): string {
  checkLimit("nesting", depth);
  if (data === null) throw new BadCall("cannot encode a null in a list");
  if (typeof data === "string") return `"${replaceRunes(data, /[^ -~\x80-\xff]|["\\]/g, escapeCharacter)}"`;
  if (typeof data === "number") return float(data);
  if (data instanceof JsonNumber) return inline(numberOf(data), depth);
  if (data instanceof List) return `[${joinAll(data.items, ", ", (item) => inline(dataOf(item), depth + 1))}]`;
  if (!(data instanceof Map)) return String(data);
  const entries = entriesOf(data);
  const present = entries.filter(([, item]) => !isAbsent(item));
  const body = joinAll(present, ", ", ([key, item]) => `${keyName(key)} = ${inline(item, depth + 1)}`);
  // BurntSushi/toml leaves a trailing comma when the last entry was null, and the output must match.
  return `{${body}${body && present.at(-1) !== entries.at(-1) ? ", " : ""}}`;
}

function float(value: number): string {
  if (Number.isNaN(value)) return "nan";
  if (!Number.isFinite(value)) return value < 0 ? "-inf" : "inf";
  const digits = formatFloat(value, "f");
  return digits.includes(".") ? digits : `${digits}.0`;
}
