import { BadCall } from "../../failure.ts";
import { checkLimit } from "../../limits.ts";
import type { Budget } from "../../run/budget.ts";
import { deepEqual, scalarKey } from "../../values/deep.ts";
import { ANY, isNil, isTrue, List, Missing, type TemplateFunction, typeName, type Value } from "../../values/value.ts";
import { define, type Library } from "../define.ts";
import { toInteger } from "./numbers.ts";

function itemsOf(value: Value): readonly Value[] {
  if (value instanceof List) return value.items;
  throw value instanceof Missing
    ? value.explain()
    : new BadCall(`needs a list, not a value of type ${typeName(value)}`);
}

function onList(change: (items: readonly Value[], budget: Budget) => Value): TemplateFunction {
  return define(["optional"], (list, { run }) => change(itemsOf(list), run.budget));
}

function includes(items: readonly Value[], wanted: Value, budget: Budget): boolean {
  return items.some((item) => deepEqual(item, wanted, budget));
}

function uniq(items: readonly Value[], budget: Budget): List {
  const scalars = new Set<string>();
  const strings = new Set<string>();
  const others: Value[] = [];
  const isNew = (item: Value) => {
    const [seen, key] = typeof item === "string" ? [strings, item] : [scalars, scalarKey(item)];
    if (key !== undefined) return seen.size < seen.add(key).size;
    return !includes(others, item, budget) && others.push(item) > 0;
  };
  return new List(items.filter(isNew));
}

function slice(list: Value, bounds: Value[]): Value {
  const items = itemsOf(list);
  if (items.length === 0) return null;
  const [start = 0, end = items.length] = bounds.map((bound) => Number(toInteger(bound)));
  if (start < 0 || start > end || end > items.length) throw new BadCall("is given positions out of range");
  return new List(items.slice(start, end), (list as List).itemType);
}

function chunk(size: number, list: Value): List {
  const items = itemsOf(list);
  if (size < 1) throw new BadCall("needs a size of 1 or more");
  const part = (_: unknown, index: number) => new List(items.slice(index * size, (index + 1) * size));
  return new List(Array.from({ length: Math.ceil(items.length / size) }, part), `[]${ANY}`);
}

function concat(lists: Value[]): List {
  const parts = lists.map(itemsOf);
  const length = parts.reduce((sum, items) => sum + items.length, 0);
  checkLimit("items", length);
  return new List(length > 0 ? parts.flat() : null);
}

const list = define(["...optional"], (items) => new List(items));
const append = define(["optional", "optional"], (items, item) => new List([...itemsOf(items), item]));

/** Each of these is also offered with a `must` prefix, as in `mustFirst`. */
export const listsWithMust: Library = {
  append,
  push: append,
  prepend: define(["optional", "optional"], (items, item) => new List([item, ...itemsOf(items)])),
  first: onList((items) => items[0] ?? null),
  last: onList((items) => items.at(-1) ?? null),
  rest: onList((items) => new List(items.length > 0 ? items.slice(1) : null)),
  initial: onList((items) => new List(items.length > 0 ? items.slice(0, -1) : null)),
  reverse: onList((items) => new List(items.toReversed())),
  compact: onList((items) => new List(items.filter(isTrue))),
  uniq: onList(uniq),
  without: define(
    ["optional", "...optional"],
    (items, unwanted, { run }) => new List(itemsOf(items).filter((item) => !includes(unwanted, item, run.budget))),
  ),
  has: define(
    ["optional", "optional"],
    (item, items, { run }) => !isNil(items) && includes(itemsOf(items), item, run.budget),
  ),
  slice: define(["optional", "...any"], slice),
  chunk: define(["int", "optional"], chunk),
};

export const lists: Library = { list, tuple: list, concat: define(["...optional"], concat) };
