import { JsonNumber } from "../../base/json.ts";
import { checkLimit } from "../limits.ts";
import { type Budget, sizeOf } from "../run/budget.ts";
import { Complex, Dict, isNil, isTrue, List, Opaque, SizedInt, typeName, type Value } from "./value.ts";

// A short template can build a value with billions of shared leaves, and `set` can make a cycle. So every walk in this
// file is charged to the budget, and checks its depth.

/** A string that is the same for equal scalars. Undefined for a collection, and for NaN, which equals nothing. */
export function scalarKey(value: Value): string | undefined {
  if (isNil(value)) return "nil";
  if (typeof value !== "object") return Number.isNaN(value) ? undefined : `${typeof value} ${value}`;
  if (value instanceof JsonNumber) return `json ${value.text}`;
  if (value instanceof Complex) return `complex ${value.real} ${value.imaginary}`;
  if (value instanceof Opaque) return `${value.type} ${value.text()}`;
  return value instanceof SizedInt ? `${value.type} ${value.value}` : undefined;
}

/** Go's reflect.DeepEqual. */
export function deepEqual(a: Value, b: Value, budget: Budget, depth = 0): boolean {
  budget.spend(1);
  checkLimit("nesting", depth);
  if (typeof a === "string" && typeof b === "string" && a.length === b.length) budget.spendBytes(a.length);
  if (a === b) return true;
  if (typeof a !== "object" || typeName(a) !== typeName(b)) return false;
  const same = (left: Value, right: Value | undefined) =>
    right !== undefined && deepEqual(left, right, budget, depth + 1);
  if (a instanceof List && b instanceof List) {
    return (
      a.isNil === b.isNil && a.items.length === b.items.length && a.items.every((item, at) => same(item, b.items[at]))
    );
  }
  if (a instanceof Dict && b instanceof Dict)
    return a.size === b.size && [...a].every(([key, item]) => same(item, b.get(key)));
  return scalarKey(a) !== undefined && scalarKey(a) === scalarKey(b);
}

export function deepCopy(original: Value, budget: Budget): Value {
  let copied = 0;
  const copy = (value: Value, depth: number): Value => {
    if (!(value instanceof List || value instanceof Dict)) return value;
    checkLimit("nesting", depth);
    copied += sizeOf(value);
    checkLimit("heldBytes", copied);
    if (value instanceof List) {
      return new List(value.isNil ? null : value.items.map((item) => copy(item, depth + 1)), value.itemType);
    }
    const { keyType, itemType, typedKeys } = value;
    const dict = Object.assign(new Dict(), { keyType, itemType, typedKeys });
    for (const [key, item] of value) dict.set(key, copy(item, depth + 1));
    return dict;
  };
  const result = copy(original, 0);
  budget.grew(copied, result);
  return result;
}

const BYTES_PER_ENTRY = 96;

export function setKey(dict: Dict, key: string, value: Value, budget: Budget): void {
  // The new key may be a secret, so errors stop listing this map's keys.
  if (!dict.has(key)) dict.origin = undefined;
  checkLimit("items", dict.set(key, value).size);
  budget.grew(BYTES_PER_ENTRY);
}

interface Merging {
  overwrite: boolean;
  budget: Budget;
}

/** Changes `target`. Maps merge key by key; without `overwrite`, only absent and empty values are filled in. */
export function merge(target: Dict, source: Dict, merging: Merging, depth = 0): Dict {
  checkLimit("nesting", depth);
  for (const [key, incoming] of source) {
    merging.budget.spend(1);
    const present = target.at(key);
    if (present instanceof Dict && incoming instanceof Dict && merge(present, incoming, merging, depth + 1).size > 0)
      continue;
    if (merging.overwrite || (!isTrue(present) && !isNil(incoming))) setKey(target, key, incoming, merging.budget);
  }
  return target;
}
