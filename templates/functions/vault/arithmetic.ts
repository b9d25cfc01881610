import { BadCall } from "../../failure.ts";
import { int64, integerOf, SizedInt, type TemplateFunction, typeName, type Value } from "../../values/value.ts";
import { define, type Library, nonZero } from "../define.ts";

// The piped value comes last, so `subtract 2 5` is 5 - 2.

type Operand = number | SizedInt;
type Operation<Type> = (a: Type, b: Type) => Type;

function operand(value: Value): Operand {
  if (typeof value === "number") return value;
  const integer = integerOf(value);
  if (integer !== undefined) return new SizedInt(typeName(value).startsWith("u") ? "uint64" : "int64", integer);
  const remedy = "Convert it with sprig_int or sprig_float64: a number from the store is a string to Go.";
  throw new BadCall(`cannot take a value of type ${typeName(value)}`, remedy);
}

function asFloat(value: Operand): number {
  return typeof value === "number" ? value : Number(value.value);
}

/** Converts two integers to a common type, which is unsigned only if both are. */
function together(a: SizedInt, b: SizedInt): [bigint, bigint, SizedInt["type"]] {
  return a.type === b.type ? [a.value, b.value, a.type] : [int64(a.value).value, int64(b.value).value, "int64"];
}

/** JavaScript's operators take two bigints or two numbers alike, so most need no separate `floats`. */
function operator(integers: Operation<bigint>, floats = integers as unknown as Operation<number>): TemplateFunction {
  return define(["any", "any"], (second, first) => {
    const [a, b] = [operand(first), operand(second)];
    if (typeof a === "number" || typeof b === "number") return floats(asFloat(a), asFloat(b));
    const [left, right, type] = together(a, b);
    return new SizedInt(type, integers(left, right));
  });
}

function chooser(prefersFirst: (a: bigint | number, b: bigint | number) => boolean): TemplateFunction {
  return define(["any", "any"], (second, first) => {
    const [a, b] = [operand(first), operand(second)];
    const [left, right] = typeof a === "number" || typeof b === "number" ? [asFloat(a), asFloat(b)] : together(a, b);
    return prefersFirst(left, right) ? a : b;
  });
}

export const arithmetic: Library = {
  add: operator((a, b) => a + b),
  subtract: operator((a, b) => a - b),
  multiply: operator((a, b) => a * b),
  divide: operator(
    (a, b) => a / nonZero(b),
    (a, b) => a / b,
  ),
  modulo: operator(
    (a, b) => a % nonZero(b),
    () => {
      throw new BadCall("cannot take a float", "Convert it with sprig_int.");
    },
  ),
  minimum: chooser((a, b) => a < b),
  maximum: chooser((a, b) => a > b),
};
