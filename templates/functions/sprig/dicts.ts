import { BadCall } from "../../failure.ts";
import { showEach } from "../../format/print.ts";
import { checkLimit } from "../../limits.ts";
import { deepCopy, merge, setKey } from "../../values/deep.ts";
import { stringList } from "../../values/strings.ts";
import { Dict, List, Missing, type TemplateFunction, type Value } from "../../values/value.ts";
import { type CallContext, define, type Library } from "../define.ts";

const WRITES = { state: "writes" } as const;

function dict(values: Value[], { run }: CallContext): Dict {
  const names = showEach(
    values.filter((_, index) => index % 2 === 0),
    run.budget,
  );
  return new Dict(
    names.map((name, pair) => [name, 2 * pair + 1 < values.length ? (values[2 * pair + 1] as Value) : ""]),
  );
}

function dig(args: Value[]): Value {
  const keys = args.slice(0, -2);
  if (keys.length === 0) throw new BadCall("takes one or more keys, a fallback and a map");
  let value = args.at(-1) as Value;
  for (const key of keys) {
    if (value instanceof Missing) throw value.explain();
    if (typeof key !== "string" || !(value instanceof Dict)) throw new BadCall("needs string keys, each within a map");
    if (!value.has(key)) return args.at(-2) as Value;
    value = value.at(key);
  }
  return value;
}

function keys(dicts: Dict[]): List {
  const count = dicts.reduce((sum, { size }) => sum + size, 0);
  checkLimit("items", count);
  return stringList(dicts.flatMap((map) => map.sortedKeys()));
}

function set(map: Dict, key: string, value: Value, { run }: CallContext): Dict {
  setKey(map, key, value, run.budget);
  return map;
}

function unset(map: Dict, key: string): Dict {
  map.delete(key);
  return map;
}

function omit(map: Dict, unwanted: string[]): Dict {
  const result = new Dict(map);
  for (const key of unwanted) result.delete(key);
  return result;
}

function merger(overwrite: boolean): TemplateFunction {
  const mergeAll = (target: Dict, sources: Dict[], { run }: CallContext) =>
    sources.reduce((result, source) => merge(result, source, { overwrite, budget: run.budget }), target);
  return define(["dict", "...dict"], mergeAll, WRITES);
}

/** Each of these is also offered with a `must` prefix, as in `mustMerge`. */
export const dictsWithMust: Library = {
  merge: merger(false),
  mergeOverwrite: merger(true),
  deepCopy: define(["any"], (value, { run }) => deepCopy(value, run.budget)),
};

export const dicts: Library = {
  dict: define(["...optional"], dict),
  get: define(["dict", "string"], (map, key) => (map.has(key) ? map.at(key) : "")),
  set: define(["dict", "string", "optional"], set, WRITES),
  unset: define(["dict", "string"], unset, WRITES),
  hasKey: define(["dict", "string"], (map, key) => map.has(key)),
  pluck: define(
    ["string", "...dict"],
    (key, maps) => new List(maps.filter((map) => map.has(key)).map((map) => map.at(key))),
  ),
  keys: define(["...dict"], keys),
  values: define(["dict"], (map) => new List(map.sortedKeys().map((key) => map.at(key)))),
  pick: define(
    ["dict", "...string"],
    (map, wanted) => new Dict(wanted.filter((key) => map.has(key)).map((key) => [key, map.at(key)])),
  ),
  omit: define(["dict", "...string"], omit),
  dig: define(["...optional"], dig),
};
