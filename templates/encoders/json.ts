import { JsonNumber, parseJson } from "../../base/json.ts";
import { BadCall } from "../failure.ts";
import { checkLimit } from "../limits.ts";
import type { Budget } from "../run/budget.ts";
import { Builder, replaceRunes } from "../values/builder.ts";
import { codeOf, hex, isStrayByte, REPLACEMENT, runeOf, toText } from "../values/bytes.ts";
import { fromJson, List, type Value } from "../values/value.ts";
import { type Data, dataOf, keysOf } from "./data.ts";

export interface JsonStyle {
  pretty?: boolean;
  /** Leaves `<`, `>` and `&` as they are. */
  unescaped?: boolean;
}

/** The escapes that JSON and TOML share. */
export function escapeCharacter(rune: string): string {
  const escaped = JSON.stringify(rune).slice(1, -1);
  return escaped === rune ? `\\u${hex(codeOf(rune), 4)}` : escaped;
}

function jsonString(bytes: string, { unescaped }: JsonStyle): string {
  const special = unescaped ? /[^ -\x7f]|["\\]/g : /[^ -\x7f]|["\\<>&]/g;
  const body = replaceRunes(bytes, special, (rune) => {
    if (isStrayByte(rune)) return runeOf(REPLACEMENT);
    return rune.length === 1 || codeOf(rune) === 0x2028 || codeOf(rune) === 0x2029 ? escapeCharacter(rune) : rune;
  });
  return `"${body}"`;
}

function jsonScalar(data: Exclude<Data, Map<string, Value>>, style: JsonStyle): string {
  if (typeof data === "string") return jsonString(data, style);
  if (data instanceof JsonNumber) return data.text;
  if (data instanceof List) return "null";
  if (typeof data === "number" && !Number.isFinite(data)) throw new BadCall("cannot encode an infinity or a NaN");
  return Object.is(data, -0) ? "-0" : String(data);
}

/** Writes the same bytes as Go's encoding/json. */
export function encodeJson(root: Value, style: JsonStyle = {}): string {
  const out = new Builder();
  const lineAt = (depth: number) => (style.pretty ? `\n${"  ".repeat(depth)}` : "");
  const colon = style.pretty ? ": " : ":";

  function writeAll<T>(brackets: string, items: readonly T[], depth: number, writeItem: (item: T) => void): void {
    out.add(brackets.charAt(0));
    items.forEach((item, index) => {
      out.add((index > 0 ? "," : "") + lineAt(depth + 1));
      writeItem(item);
    });
    out.add((items.length > 0 ? lineAt(depth) : "") + brackets.charAt(1));
  }

  function write(value: Value, depth: number): void {
    checkLimit("nesting", depth);
    const data = dataOf(value);
    if (data instanceof Map) {
      writeAll("{}", keysOf(data), depth, (key) => {
        out.add(jsonString(key, style) + colon);
        write(data.get(key) as Value, depth + 1);
      });
    } else if (data instanceof List && !data.isNil) writeAll("[]", data.items, depth, (item) => write(item, depth + 1));
    else out.add(jsonScalar(data, style));
  }

  write(root, 0);
  return out.toString();
}

// An estimate, for the memory budget, of how much larger a document is once it is parsed.
export const PARSED_BYTES_PER_BYTE = 16;

/** Undefined for text that is not JSON. Numbers become floats, as in Go. */
export function decodeJson(bytes: string, budget: Budget): Value | undefined {
  checkLimit("documentBytes", bytes.length);
  // Count the items first: parsing a document of many tiny items takes many times its size in memory.
  let items = 0;
  for (const [token] of bytes.matchAll(/"[^"\\]*(?:\\.[^"\\]*)*"?|[,[{]/gs)) {
    if (token[0] !== '"') checkLimit("documentItems", ++items);
  }
  budget.spend(8 * items);
  const json = parseJson(toText(bytes));
  if (json === undefined) return undefined;
  let overflows = false;
  const value = fromJson(json, ({ text }) => {
    overflows ||= !Number.isFinite(Number(text));
    return Number(text);
  });
  budget.grew(bytes.length * PARSED_BYTES_PER_BYTE, value);
  return overflows ? undefined : value;
}
