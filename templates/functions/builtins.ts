import { JsonNumber } from "../../base/json.ts";
import { BadCall } from "../failure.ts";
import { show, showAll, showResult } from "../format/print.ts";
import { printf } from "../format/printf.ts";
import { keyOf } from "../run/fields.ts";
import type { Run } from "../run/run.ts";
import { printNil } from "../run/statements.ts";
import { joinAll, replaceRunes } from "../values/builder.ts";
import { codeOf, hex, partOf, runeOf } from "../values/bytes.ts";
import { isPrintable } from "../values/unicode.ts";
import {
  Dict,
  integerOf,
  isNil,
  isTrue,
  List,
  lengthOf,
  Missing,
  SizedInt,
  Struct,
  stringOf,
  type TemplateFunction,
  typeName,
  type Value,
} from "../values/value.ts";
import { comparisons } from "./compare.ts";
import { type CallContext, define, type Library } from "./define.ts";

function unsuitable(value: Value, what: string): Error {
  return value instanceof Missing ? value.explain() : new BadCall(`cannot take ${what} of type ${typeName(value)}`);
}

function position(index: Value, most: number): number {
  const integer = integerOf(index);
  if (integer === undefined) throw unsuitable(index, "a position");
  if (integer < 0n || integer > most) throw new BadCall("is given a position out of range", "Check it against len.");
  return Number(integer);
}

function itemAt(run: Run, collection: Value, index: Value, sensitive: boolean): Value {
  if (collection instanceof List) return collection.items[position(index, collection.items.length - 1)] as Value;
  if (collection instanceof Dict) {
    if (typeof index !== "string" && collection.keyType === "string") throw unsuitable(index, "a key");
    return keyOf(run, collection, show(index), sensitive);
  }
  const bytes = stringOf(collection);
  if (bytes === undefined) throw unsuitable(collection, "a value");
  return new SizedInt("uint8", BigInt(bytes.charCodeAt(position(index, bytes.length - 1))));
}

function index(collection: Value, indexes: Value[], { run, sensitive }: CallContext): Value {
  if (isNil(collection)) throw unsuitable(collection, "a value");
  return indexes.reduce((value: Value, key, at) => itemAt(run, value, key, sensitive[at + 1] === true), collection);
}

function slice(value: Value, indexes: Value[]): Value {
  const whole = value instanceof List ? value.items : stringOf(value);
  if (whole === undefined) throw unsuitable(value, "a value");
  if (indexes.length > (value instanceof List ? 3 : 2)) throw new BadCall("is given too many positions");
  const [start = 0, end = whole.length, most = end] = indexes.map((index) => position(index, whole.length));
  if (start > end || end > most) throw new BadCall("is given positions out of order");
  if (value instanceof List) return new List(value.isNil ? null : value.items.slice(start, end), value.itemType);
  const part = partOf(whole as string, start, end);
  return value instanceof JsonNumber ? new JsonNumber(part) : part;
}

function escaper(starts: RegExp, replace: (rune: string) => string): TemplateFunction {
  return define(["...optional"], (values, { run }) => {
    const printable = (value: Value) => {
      if (isNil(value)) return printNil(run, value);
      return value instanceof Struct ? showResult(value) : value;
    };
    return replaceRunes(showAll(values, printable), starts, replace);
  });
}

const HTML_ESCAPES: Record<string, string> = { '"': "&#34;", "'": "&#39;", "&": "&amp;", "<": "&lt;", ">": "&gt;" };

function escapeJavaScript(rune: string): string {
  if ("\\'\"".includes(rune)) return `\\${rune}`;
  if (rune === "\x7f" || (rune >= "\x80" && isPrintable(rune))) return rune;
  return `\\u${hex(codeOf(rune), 4).toUpperCase()}`;
}

function escapeQuery(rune: string): string {
  return rune === " " ? "+" : joinAll(rune, "", (byte) => `%${hex(byte.charCodeAt(0), 2).toUpperCase()}`);
}

// The evaluator runs `and` and `or` itself, since they short-circuit. This definition only gives their signature.
const shortCircuit = define(["optional", "...optional"], (first) => first);

/** The functions of Go's text/template. */
export const builtins: Library = {
  ...comparisons,
  and: shortCircuit,
  or: shortCircuit,
  not: define(["optional"], (value) => !isTrue(value)),
  call: define(["optional", "...optional"], () => {
    throw new BadCall("needs a function as a value, and no value here is one", "Call the function by its name.");
  }),
  index: define(["optional", "...optional"], index),
  slice: define(["optional", "...optional"], slice),
  len: define(["optional"], (value) => {
    const length = lengthOf(value);
    if (length === undefined) throw unsuitable(value, "a value");
    return BigInt(length);
  }),
  print: define(["...any"], (values) => showAll(values)),
  println: define(["...any"], (values) => `${joinAll(values, " ", show)}\n`),
  printf: define(["string", "...optional"], (format, values) => printf(format, values)),
  html: escaper(/["'&<>\0]/g, (rune) => HTML_ESCAPES[rune] ?? runeOf(0xfffd)),
  js: escaper(/[^ -~]|[\\'"<>&=]/g, escapeJavaScript),
  urlquery: escaper(/[^\w.~-]/g, escapeQuery),
};
