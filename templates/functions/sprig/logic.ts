import { JsonNumber } from "../../../base/json.ts";
import { quoted } from "../../../base/words.ts";
import { failure } from "../../failure.ts";
import { toText } from "../../values/bytes.ts";
import { deepEqual } from "../../values/deep.ts";
import {
  Channel,
  Dict,
  isNil,
  isTrue,
  List,
  Missing,
  Opaque,
  Struct,
  typeName,
  type Value,
} from "../../values/value.ts";
import { type CallContext, define, type Library } from "../define.ts";

function kindOf(value: Value): string {
  if (isNil(value)) return "invalid";
  if (value instanceof JsonNumber) return "string";
  if (value instanceof List) return "slice";
  if (value instanceof Dict) return "map";
  if (value instanceof Opaque && typeof value.content === "bigint") return "int";
  if (value instanceof Struct || value instanceof Opaque) return value.type[0] === "*" ? "ptr" : "struct";
  return value instanceof Channel ? "chan" : typeName(value);
}

function coalesce(values: Value[]): Value {
  // If all are empty, pass on a missing key among them, so that a later error can name that key.
  return values.find(isTrue) ?? values.find((value) => value instanceof Missing) ?? null;
}

function fail(message: string, { sensitive }: CallContext): never {
  const said = sensitive[0] ? "with a message that may hold a secret" : `with ${quoted(toText(message))}`;
  throw failure("MIMIR_TEMPLATE_CALL", `The template calls fail ${said}.`, "Check the condition around it.");
}

export const logic: Library = {
  default: define(["optional", "...optional"], (fallback, [given = null]) => (isTrue(given) ? given : fallback)),
  empty: define(["optional"], (value) => !isTrue(value)),
  coalesce: define(["...optional"], coalesce),
  all: define(["...optional"], (values) => values.every(isTrue)),
  any: define(["...optional"], (values) => values.some(isTrue)),
  ternary: define(["optional", "optional", "bool"], (yes, no, condition) => (condition ? yes : no)),
  fail: define(["string"], fail, { state: "stops" }),
  typeOf: define(["optional"], typeName),
  typeIs: define(["string", "optional"], (type, value) => type === typeName(value)),
  typeIsLike: define(["string", "optional"], (type, value) => [type, `*${type}`].includes(typeName(value))),
  kindOf: define(["optional"], kindOf),
  kindIs: define(["string", "optional"], (kind, value) => kind === kindOf(value)),
  deepEqual: define(["optional", "optional"], (a, b, { run }) => deepEqual(a, b, run.budget)),
};
