import { Printer, show } from "../../format/print.ts";
import { printf } from "../../format/printf.ts";
import { quote } from "../../format/quote.ts";
import { checkLimit } from "../../limits.ts";
import { joinAll } from "../../values/builder.ts";
import { ANY, Dict, isNil, List, lengthOf, Struct, typeName, type Value } from "../../values/value.ts";
import { define, type Library } from "../define.ts";

// go-spew's debugging formats, without the addresses and the random key order.

function dump(value: Value, depth: number): string {
  checkLimit("nesting", depth);
  if (isNil(value)) return `(${ANY}) ${show(value)}`;
  const length = lengthOf(value);
  const size = length ? `(len=${length}${value instanceof List ? ` cap=${length}` : ""}) ` : "";
  return `(${typeName(value)}) ${size}${dumpContents(value, depth)}`;
}

function dumpContents(value: Value, depth: number): string {
  const inner = (item: Value) => dump(item, depth + 1);
  const block = <T>(items: readonly T[], line: (item: T) => string) => {
    const lines = joinAll(items, ",\n", (item) => " ".repeat(depth + 1) + line(item));
    return `{\n${lines}${lines ? "\n" : ""}${" ".repeat(depth)}}`;
  };
  if (value instanceof List) return value.isNil ? "<nil>" : block(value.items, inner);
  if (value instanceof Dict)
    return block(value.sortedKeys(), (key) => `${inner(value.keyAt(key))}: ${inner(value.at(key))}`);
  if (value instanceof Struct && value.fields)
    return block([...value.fields], ([name, item]) => `${name}: ${inner(item)}`);
  return typeof value === "string" ? quote(value) : show(value);
}

/** `%#v` puts the type before each value whose container does not already state it. */
function typed(value: Value, withType: boolean, depth: number): string {
  checkLimit("nesting", depth);
  const type = withType ? `(${isNil(value) ? ANY : typeName(value)})` : "";
  if (value instanceof List && !value.isNil) {
    return `${type}[${joinAll(value.items, " ", (item) => typed(item, value.itemType === ANY, depth + 1))}]`;
  }
  if (!(value instanceof Dict)) return type + (value instanceof List ? "<nil>" : show(value));
  const entry = (key: string) =>
    `${typed(value.keyAt(key), value.keyType === ANY, depth + 1)}:${typed(value.at(key), value.itemType === ANY, depth + 1)}`;
  return `${type}map[${joinAll(value.sortedKeys(), " ", entry)}]`;
}

function sprintf(format: string, values: Value[]): string {
  return printf(format, values, (out, directive, value) => {
    if (directive.verb !== "v") new Printer(out, directive).print(value);
    else if (directive.goSyntax) out.add(typed(value, true, 0));
    else out.add(show(value));
  });
}

export const spew: Library = {
  spew_sdump: define(["...any"], (values) => joinAll(values, "", (value) => `${dump(value, 0)}\n`)),
  spew_sprintf: define(["string", "...any"], sprintf),
  // In Vault Agent these two write only to the log. Here they do nothing, to keep secrets out of logs.
  spew_dump: define(["...optional"], () => ""),
  spew_printf: define(["string", "...optional"], () => ""),
};
