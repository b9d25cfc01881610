import { JsonNumber } from "../../base/json.ts";
import { quoted } from "../../base/words.ts";
import { encodeJson } from "../encoders/json.ts";
import { BadCall } from "../failure.ts";
import { show } from "../format/print.ts";
import { type CallContext, define, type Library } from "../functions/define.ts";
import { checkLimit } from "../limits.ts";
import { fieldOf, keyOf, noValue } from "../run/fields.ts";
import { toText } from "../values/bytes.ts";
import { replaceAll } from "../values/strings.ts";
import { Channel, Dict, isNil, isTrue, List, Missing, Struct, type Value } from "../values/value.ts";

/** `each` ranges over one list for each iteration, which holds these fields in this order. */
export const ITERATION_FIELDS = ["this", "key", "index", "first", "last"];

/** Looks only at a template value's own keys, so that no JavaScript property or prototype can be reached. */
function lookup(value: Value, name: Value, { run, sensitive }: CallContext): Value {
  const key = show(name);
  if (value instanceof Dict) return keyOf(run, value, key, sensitive[1] === true);
  if (value instanceof Struct && value.fields?.has(key)) return fieldOf(run, value, key);
  if (value instanceof Struct && key === "Data" && value.methods?.has(key)) return value;
  if (value instanceof Missing) return value;
  if (value instanceof List && key === "length") return BigInt(value.items.length);
  const item = value instanceof List && /^\d+$/.test(key) ? value.items[Number(key)] : undefined;
  if (item !== undefined) return item;
  return run.missing(() => ({
    reason: `The value here has no such key${sensitive[1] ? "" : ` as ${quoted(toText(key))}`}.`,
    remedy: 'Read it with {{secret "PATH" "KEY"}}. Within a whole secret, keys are under Data, or Data.data on KV v2.',
  }));
}

/** Handlebars' truthiness: JavaScript's, except that an empty list is false. */
function isTruthy(value: Value): boolean {
  if (value instanceof JsonNumber) return Number(value.text) !== 0;
  return value instanceof Dict || isTrue(value);
}

function isPresent(value: Value): boolean {
  return isTruthy(value) || !(isNil(value) || value instanceof List || value === "" || value === false);
}

function entriesOf(value: Value): [key: Value, item: Value][] {
  if (value instanceof List) return value.items.map((item, index) => [BigInt(index), item]);
  if (value instanceof Dict) return value.sortedKeys().map((key) => [value.keyAt(key), value.at(key)]);
  if (!(value instanceof Channel)) return value instanceof Struct ? [...(value.fields ?? [])] : [];
  const length = Number(value.stop - value.next);
  checkLimit("items", length);
  return Array.from({ length }, (_, index) => [BigInt(index), value.next + BigInt(index)]);
}

function iterations(value: Value): List {
  const entries = entriesOf(value);
  const iteration = ([key, item]: [Value, Value], at: number) =>
    new List([item, key, BigInt(at), at === 0, at === entries.length - 1]);
  return new List(entries.map(iteration));
}

/** The iterations of `{{#name}}`: one for each item of a list, none for false or null, and otherwise one. */
function section(value: Value, context: Value): List {
  if (value instanceof List) return iterations(value);
  return iterations(new List(isNil(value) || value === false ? [] : [value === true ? context : value]));
}

function print(value: Value, { run }: CallContext): string {
  if (isNil(value)) {
    (value ?? noValue(run)).report();
    return "";
  }
  if (value instanceof Dict || value instanceof List || value instanceof Struct)
    return encodeJson(value, { unescaped: true });
  return typeof value === "number" ? String(value) : show(value);
}

function extend(context: Value, pairs: Value[]): Dict {
  if (!isNil(context) && !(context instanceof Dict)) throw new BadCall("can add named arguments only to a map");
  const extended = new Dict(isNil(context) ? [] : context);
  for (let index = 0; index < pairs.length; index += 2) extended.set(pairs[index] as string, pairs[index + 1] as Value);
  return extended;
}

/** A partial that stands alone on its line is indented as a whole. */
function indent(margin: string, bytes: string): string {
  const body = bytes.replace(/\n$/, "");
  return bytes ? margin + replaceAll(body, "\n", `\n${margin}`) + bytes.slice(body.length) : "";
}

/** The functions that Handlebars' syntax is translated into. A space in a name keeps templates from calling it. */
export const runtime: Library = {
  lookup: define(["optional", "any"], lookup),
  "is truthy": define(["optional", "...optional"], (value, includeZero) =>
    includeZero.some(isTruthy) ? isPresent(value) : isTruthy(value),
  ),
  "is present": define(["optional"], isPresent),
  "the each": define(["optional"], iterations),
  "the block": define(["optional", "optional"], section),
  "the tag": define(["optional"], print),
  "the partial": define(["optional", "...optional"], extend),
  "the indent": define(["string", "string"], indent),
  "the argument": define(["string", "optional"], (name, value, context) => `${name}=${print(value, context)}`),
};
