import type { JsonNumber } from "../../base/json.ts";
import { BadCall } from "../failure.ts";
import { fitsInt64, readDecimal, readFloat } from "../values/numbers.ts";
import {
  Channel,
  Complex,
  Dict,
  type List,
  Missing,
  Opaque,
  SizedInt,
  Struct,
  typeName,
  type Value,
} from "../values/value.ts";

/** What JSON, YAML and TOML can hold. */
export type Data = null | boolean | string | bigint | number | JsonNumber | List | Dict | Map<string, Value>;

/** Converts the top level of a value for encoding. A struct becomes a map of its fields, in declaration order. */
export function dataOf(value: Value): Data {
  if (value instanceof Missing) {
    value.report();
    return null;
  }
  if (value instanceof Complex || value instanceof Channel) throw new BadCall(`cannot encode a ${typeName(value)}`);
  if (value instanceof SizedInt) return value.value;
  if (value instanceof Opaque) return value.data();
  return value instanceof Struct ? value.fields : value;
}

export function keysOf(map: Map<string, Value>): string[] {
  return map instanceof Dict ? [...map.keys()].sort() : [...map.keys()];
}

/** YAML and TOML write a store's number as an int64 if it is one, else as a float. */
export function numberOf({ text }: JsonNumber): bigint | number | string {
  const integer = readDecimal(text);
  return integer !== undefined && fitsInt64(integer) ? integer : (readFloat(text) ?? text);
}
