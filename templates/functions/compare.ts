import { BadCall } from "../failure.ts";
import {
  Complex,
  Dict,
  integerOf,
  isNil,
  List,
  Missing,
  Opaque,
  Struct,
  stringOf,
  typeName,
  type Value,
} from "../values/value.ts";
import { define, type Library } from "./define.ts";

type Basic = string | bigint | number | boolean;

function basic(value: Value): Basic | undefined {
  return typeof value === "object" ? (stringOf(value) ?? integerOf(value)) : value;
}

function incomparable(a: Value, b: Value): BadCall {
  const remedy = "Convert one side first. A number from the store is a string until sprig_int or parseFloat reads it.";
  return new BadCall(`cannot compare ${typeName(a)} with ${typeName(b)}`, remedy);
}

function isNilReference(value: Value): boolean {
  return isNil(value) || (value instanceof List && value.isNil) || (value instanceof Struct && !value.fields);
}

function equal(a: Value, b: Value): boolean {
  if (isNil(a) || isNil(b)) return isNilReference(a) && isNilReference(b);
  if (a instanceof Complex && b instanceof Complex) return a.real === b.real && a.imaginary === b.imaginary;
  const [left, right] = [basic(a), basic(b)];
  if (typeof left !== typeof right) throw incomparable(a, b);
  return left === undefined ? sameReference(a, b) : left === right;
}

function sameReference(a: NonNullable<Value>, b: NonNullable<Value>): boolean {
  if (a.constructor !== b.constructor) throw incomparable(a, b);
  if (isNilReference(a) || isNilReference(b)) return isNilReference(a) && isNilReference(b);
  if (a instanceof List || a instanceof Dict) throw incomparable(a, b);
  // Pointers are equal only to themselves.
  if (a instanceof Opaque && b instanceof Opaque && a.type[0] !== "*")
    return a.type === b.type && a.text() === b.text();
  return a === b;
}

function less(a: Value, b: Value): boolean {
  for (const value of [a, b]) if (value instanceof Missing) throw value.explain();
  const [left, right] = [basic(a), basic(b)];
  if (left === undefined || typeof left === "boolean" || typeof left !== typeof right) throw incomparable(a, b);
  return left < (right as typeof left);
}

const PAIR = ["optional", "optional"] as const;

export const comparisons: Library = {
  eq: define(["optional", "...optional"], (first, others) => {
    if (others.length === 0) throw new BadCall("needs two values to compare");
    return others.some((other) => equal(first, other));
  }),
  ne: define(PAIR, (a, b) => !equal(a, b)),
  lt: define(PAIR, (a, b) => less(a, b)),
  le: define(PAIR, (a, b) => less(a, b) || equal(a, b)),
  gt: define(PAIR, (a, b) => !less(a, b) && !equal(a, b)),
  ge: define(PAIR, (a, b) => !less(a, b)),
};
