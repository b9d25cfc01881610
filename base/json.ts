import { compareUtf8 } from "./text.ts";

/** A number as its source text, so that no digit is lost and no exponent appears. */
export class JsonNumber {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** A Map, so that keys such as `__proto__` are data. Keys are in UTF-8 order. */
export type JsonObject = Map<string, Json>;
export type Json = null | boolean | string | JsonNumber | Json[] | JsonObject;

export const MAX_JSON_DEPTH = 200;

/** Undefined when the text is not JSON or nests too deeply. The parser's message is dropped: it quotes the input. */
export function parseJson(text: string): Json | undefined {
  try {
    return untag(JSON.parse(tag(text)), 0);
  } catch {
    return undefined;
  }
}

/** Node 20's parser cannot give a number's source, so every string and number goes through it as a tagged string. */
function tag(text: string): string {
  const tokens = /"|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/g;
  let tagged = "";
  let done = 0;
  for (let match = tokens.exec(text); match; match = tokens.exec(text)) {
    const isString = match[0] === '"';
    const end = isString ? endOfString(text, match.index) : tokens.lastIndex;
    tagged += text.slice(done, match.index) + (isString ? `"s${text.slice(match.index + 1, end)}` : `"n${match[0]}"`);
    done = tokens.lastIndex = end;
  }
  return tagged + text.slice(done);
}

// Not a regular expression, whose stack a long value with many escapes would exhaust.
function endOfString(text: string, start: number): number {
  for (let quote = text.indexOf('"', start + 1); quote >= 0; quote = text.indexOf('"', quote + 1)) {
    let backslashes = 0;
    while (text[quote - backslashes - 1] === "\\") backslashes++;
    if (backslashes % 2 === 0) return quote + 1;
  }
  throw new SyntaxError("an unclosed string");
}

function untag(value: unknown, depth: number): Json {
  if (typeof value === "string") return value[0] === "s" ? value.slice(1) : new JsonNumber(value.slice(1));
  if (value === null || typeof value === "boolean") return value;
  if (depth >= MAX_JSON_DEPTH) throw new RangeError("nested too deeply");
  if (Array.isArray(value)) return value.map((item) => untag(item, depth + 1));
  const object: JsonObject = new Map();
  for (const [key, item] of Object.entries(value as object).sort(([a], [b]) => compareUtf8(a, b))) {
    if (key[0] !== "s") throw new SyntaxError("a number as a key");
    object.set(key.slice(1), untag(item, depth + 1));
  }
  return object;
}

export function stringifyJson(value: Json): string {
  if (value instanceof JsonNumber) return value.text;
  if (Array.isArray(value)) return `[${value.map(stringifyJson).join(",")}]`;
  if (!(value instanceof Map)) return JSON.stringify(value);
  return `{${[...value].map(([key, item]) => `${JSON.stringify(key)}:${stringifyJson(item)}`).join(",")}}`;
}

/** A string as it is, and anything else as JSON. */
export const textOf = (value: Json): string => (typeof value === "string" ? value : stringifyJson(value));

export function objectAt(object: JsonObject | undefined, key: string): JsonObject | undefined {
  const value = object?.get(key);
  return value instanceof Map ? value : undefined;
}

export function stringAt(object: JsonObject | undefined, key: string): string | undefined {
  const value = object?.get(key);
  return typeof value === "string" ? value : undefined;
}

export function numberAt(object: JsonObject | undefined, key: string): number | undefined {
  const value = object?.get(key);
  return value instanceof JsonNumber ? Number(value.text) : undefined;
}
