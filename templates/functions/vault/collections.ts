import { BadCall } from "../../failure.ts";
import { checkLimit } from "../../limits.ts";
import type { Budget } from "../../run/budget.ts";
import { deepEqual, merge, setKey } from "../../values/deep.ts";
import { split } from "../../values/strings.ts";
import {
  Channel,
  Dict,
  int64,
  integerOf,
  List,
  SizedInt,
  Struct,
  stringOf,
  type TemplateFunction,
  typeName,
  type Value,
} from "../../values/value.ts";
import { type CallContext, define, type Library } from "../define.ts";
import { parseInt64 } from "./encoding.ts";

function signed(value: Value): Value {
  return value instanceof SizedInt && value.type === "int64" ? value.value : value;
}

/** Finds signed integers, floats and strings in a list, or part of a string. */
function holds(collection: Value, wanted: Value, budget: Budget): boolean {
  const part = stringOf(wanted);
  if (!(collection instanceof List)) {
    return (
      part !== undefined && typeName(collection) === typeName(wanted) && (stringOf(collection) as string).includes(part)
    );
  }
  const sought = signed(wanted);
  if (part === undefined && typeof sought !== "bigint" && typeof sought !== "number") return false;
  return collection.items.some((item) => deepEqual(signed(item), sought, budget));
}

function quantifier(decide: (found: boolean[]) => boolean): TemplateFunction {
  return define(["list", "optional"], ({ items }, collection, { run }) =>
    decide(items.map((item) => holds(collection, item, run.budget))),
  );
}

function loop(bounds: Value[]): Channel {
  if (bounds.length < 1 || bounds.length > 2) throw new BadCall("takes a count, or a start and a stop");
  const [stop, start = 0n] = bounds.toReversed().map((bound) => {
    const text = stringOf(bound);
    const integer = text === undefined ? integerOf(bound) : parseInt64(text);
    if (integer === undefined) throw new BadCall(`cannot count to a value of type ${typeName(bound)}`);
    return int64(integer).value;
  });
  return new Channel(start, stop as bigint);
}

/** The map under `key`, made if there is none. */
function innerMap(parent: Dict, key: string, budget: Budget): Dict {
  if (!parent.has(key)) setKey(parent, key, new Dict(), budget);
  const inner = parent.get(key);
  if (inner instanceof Dict) return inner;
  throw new BadCall("needs a map under a key that holds another kind of value", "Use a different key for each.");
}

function explodeMap(flat: Dict, { run }: CallContext): Dict {
  const root = new Dict();
  // Registered as in use, so that the memory budget counts it while it grows.
  run.inUse.push([root]);
  for (const path of flat.sortedKeys()) {
    const folders = split(path, "/");
    checkLimit("nesting", folders.length);
    const key = folders.pop() as string;
    const parent = folders.reduce((dict, folder) => innerMap(dict, folder, run.budget), root);
    if (key) setKey(parent, key, flat.at(path), run.budget);
  }
  run.inUse.pop();
  return root;
}

function merger(overwrite: boolean): TemplateFunction {
  return define(
    ["dict", "dict"],
    (target, source, { run }) => merge(target, source, { overwrite, budget: run.budget }),
    { state: "writes" },
  );
}

function scratchSetter(replaces: boolean): TemplateFunction {
  const set = (key: string, value: Value, { run }: CallContext) => {
    if (replaces || !run.scratch.has(key)) setKey(run.scratch, key, value, run.budget);
    return "";
  };
  return define(["string", "optional"], set, { state: "writes" });
}

function scratchMapSetter(replaces: boolean): TemplateFunction {
  const set = (name: string, key: string, value: Value, { run }: CallContext) => {
    const map = innerMap(run.scratch, name, run.budget);
    if (replaces || !map.has(key)) setKey(map, key, value, run.budget);
    return "";
  };
  return define(["string", "string", "optional"], set, { state: "writes" });
}

function scratchGet(key: string, { run }: CallContext): Value {
  if (run.scratch.has(key)) return run.scratch.at(key);
  return run.missing(() => ({
    reason: "Nothing is in scratch under this key.",
    remedy: "Test for it with scratch.Key.",
  }));
}

function scratchMapValues(key: string, { run }: CallContext): List {
  const map = run.scratch.get(key);
  return new List(map instanceof Dict ? map.sortedKeys().map((name) => map.at(name)) : null);
}

const scratch = new Struct(
  "*template.Scratch",
  {},
  {
    Key: define(["string"], (key, { run }) => run.scratch.has(key), { state: "reads" }),
    Get: define(["string"], scratchGet, { state: "reads" }),
    MapValues: define(["string"], scratchMapValues, { state: "reads" }),
    Set: scratchSetter(true),
    SetX: scratchSetter(false),
    MapSet: scratchMapSetter(true),
    MapSetX: scratchMapSetter(false),
  },
);

export const collections: Library = {
  in: define(["optional", "optional"], (collection, wanted, { run }) => holds(collection, wanted, run.budget)),
  contains: define(["optional", "optional"], (wanted, collection, { run }) => holds(collection, wanted, run.budget)),
  containsAll: quantifier((found) => !found.includes(false)),
  containsAny: quantifier((found) => found.includes(true)),
  containsNone: quantifier((found) => !found.includes(true)),
  containsNotAll: quantifier((found) => found.includes(false)),
  loop: define(["...any"], loop),
  explodeMap: define(["dict"], explodeMap),
  mergeMap: merger(false),
  mergeMapWithOverride: merger(true),
  scratch: define([], () => scratch),
};
