import { JsonNumber } from "../../base/json.ts";
import { listOf, nearest, quoted } from "../../base/words.ts";
import { BadCall, typeFailure } from "../failure.ts";
import { define } from "../functions/define.ts";
import { toText } from "../values/bytes.ts";
import { fitsInt64, readDecimal, readFloat } from "../values/numbers.ts";
import {
  Dict,
  int64,
  type Missing,
  Opaque,
  Struct,
  type TemplateFunction,
  typeName,
  type Value,
} from "../values/value.ts";
import type { Run } from "./run.ts";

export function methodOf(receiver: Value, name: string): TemplateFunction | undefined {
  if (receiver instanceof Struct) return receiver.methods?.get(name);
  if (receiver instanceof Opaque) return new Map(Object.entries(receiver.methods())).get(name);
  if (!(receiver instanceof JsonNumber)) return undefined;
  const { text } = receiver;
  if (name === "String") return define([], () => text);
  if (name === "Float64") return define([], () => readFloat(text) ?? unfit("float64"));
  if (name !== "Int64") return undefined;
  const integer = readDecimal(text);
  return define([], () => (integer !== undefined && fitsInt64(integer) ? int64(integer) : unfit("int64")));
}

function unfit(type: string): never {
  throw new BadCall(`is called on a number that is no ${type}`, "Print the number as it is.");
}

export function fieldOf(run: Run, receiver: Value, name: string): Value {
  if (receiver instanceof Dict) return keyOf(run, receiver, name, false);
  const fields = receiver instanceof Struct ? receiver.fields : undefined;
  if (fields?.has(name)) return fields.get(name) as Value;
  const field = quoted(toText(name));
  if (receiver instanceof Opaque)
    throw typeFailure(
      `${receiver.type} has no method ${field} in Mimir.`,
      `It has ${Object.keys(receiver.methods()).join(", ")}.`,
    );
  if (!fields) {
    const what = receiver === null || fields === null ? "nil" : `of type ${typeName(receiver)}`;
    const remedy = `If the key has a dot in it, write (index MAP "a.b"); if the value is JSON text, use parseJSON.`;
    throw typeFailure(`The value before ${field} is ${what}, and has no fields.`, remedy);
  }
  const names = [...fields.keys(), ...((receiver as Struct).methods?.keys() ?? [])];
  const similar = nearest(toText(name), names);
  const hint = fields.has("Data") ? " A secret's keys are under .Data, or .Data.data on KV v2." : "";
  throw typeFailure(
    `${typeName(receiver)} has no field ${field}.`,
    similar ? `Did you mean .${similar}?` : `It has ${listOf(names)}.${hint}`,
  );
}

export function keyOf(run: Run, dict: Dict, key: string, sensitive: boolean): Value {
  const value = dict.get(key);
  if (value !== undefined) return value;
  return dict.itemType === "string" ? "" : run.missing(() => explainAbsence(dict, sensitive ? undefined : key));
}

const OPTIONAL = "If it is optional, test for it with if, with or or.";

function explainAbsence(dict: Dict, key: string | undefined): { reason: string; remedy: string } {
  const lacks = key === undefined ? "lacks a key that was computed from a secret" : `has no key ${quoted(toText(key))}`;
  if (!dict.origin) return { reason: `The map ${lacks}.`, remedy: OPTIONAL };
  if (dict.origin.level === "inner") return { reason: `A map within ${dict.origin.path} ${lacks}.`, remedy: OPTIONAL };
  const keys = dict.sortedKeys().map((name) => quoted(toText(name)).slice(1, -1));
  const existing = keys.length === 1 ? `Its only key is ${keys[0]}.` : `Its keys are ${listOf(keys)}.`;
  const subject = dict.origin.level === "metadata" ? `The metadata of ${dict.origin.path}` : dict.origin.path;
  return {
    reason: `${subject} ${lacks}. ${keys.length > 0 ? existing : "It has no keys."}`,
    remedy: remedyForAbsence(dict, toText(key ?? ""), keys),
  };
}

function remedyForAbsence({ origin }: Dict, key: string, keys: string[]): string {
  if (origin?.level === "envelope") {
    return `On KV v2 the secret's own keys are one level down, as in .Data.data.${/^\w{1,60}$/.test(key) ? key : "KEY"}.`;
  }
  if (key === "data") return "Only KV v2 has a .data level, and only one: leave it out.";
  const dotted = key && keys.find((name) => name.startsWith(`${key}.`));
  if (dotted) return `A key with a dot in it needs index, as in (index MAP "${dotted}").`;
  const similar = key && nearest(key, keys.slice(0, 1000));
  return similar ? `Did you mean "${similar}"?` : OPTIONAL;
}

export function noValue(run: Run): Missing {
  return run.missing(() => ({
    reason: "There is no value here: it is null, or dot is used outside any secret.",
    remedy: 'Test for it with if, with or or, or read it inside with secret "PATH".',
  }));
}
