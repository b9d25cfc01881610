import { BadCall } from "../../failure.ts";
import { show } from "../../format/print.ts";
import { checkLimit } from "../../limits.ts";
import { fitsInt64, readDecimal, readFloat, readInteger } from "../../values/numbers.ts";
import { int64, integerOf, List, stringOf, type TemplateFunction, type Value } from "../../values/value.ts";
import { define, type Library, nonZero } from "../define.ts";

const LEAST = -(2n ** 63n);
const GREATEST = 2n ** 63n - 1n;

function inRange(integer: bigint | undefined): bigint {
  return integer !== undefined && fitsInt64(integer) ? integer : 0n;
}

/** Sprig's conversions give zero for whatever they cannot read. */
export function toInteger(value: Value): bigint {
  if (typeof value === "boolean") return BigInt(value);
  if (typeof value === "number") return Math.abs(value) < 2 ** 63 ? BigInt(Math.trunc(value)) : LEAST;
  const text = stringOf(value);
  return text === undefined ? int64(integerOf(value) ?? 0n).value : inRange(readInteger(text.replace(/\.0+$/, "")));
}

function toFloat(value: Value): number {
  if (typeof value === "number" || typeof value === "boolean") return Number(value);
  const text = stringOf(value);
  return text === undefined ? Number(integerOf(value) ?? 0) : (readFloat(text) ?? 0);
}

function atoi(bytes: string): bigint {
  const integer = readDecimal(bytes) ?? 0n;
  if (fitsInt64(integer)) return integer;
  return integer < 0n ? LEAST : GREATEST;
}

function integers(combine: (a: bigint, b: bigint) => bigint): TemplateFunction {
  return define(["any", "...any"], (first, rest) =>
    rest.reduce(
      (total: ReturnType<typeof int64>, next) => int64(combine(total.value, toInteger(next))),
      int64(toInteger(first)),
    ),
  );
}

function pair(combine: (a: bigint, b: bigint) => bigint): TemplateFunction {
  return define(["any", "any"], (a, b) => int64(combine(toInteger(a), toInteger(b))));
}

function steps(start: number, stop: number, step: number): bigint[] {
  const count = step === 0 ? 0 : Math.max(0, Math.ceil((stop - start) / step));
  checkLimit("items", count);
  return Array.from({ length: count }, (_, index) => BigInt(start) + BigInt(index) * BigInt(step));
}

function seq(bounds: number[]): string {
  const end = bounds.at(-1);
  if (end === undefined || bounds.length > 3) return "";
  const start = bounds.length > 1 ? (bounds[0] as number) : 1;
  const direction = end < start ? -1 : 1;
  return steps(start, end + direction, bounds.length === 3 ? (bounds[1] as number) : direction).join(" ");
}

function round(value: Value, places: number, [threshold = 0.5]: number[]): number {
  const scale = Number(`1e${places}`);
  const scaled = toFloat(value) * scale;
  return (scaled % 1 >= threshold ? Math.ceil(scaled) : Math.floor(scaled)) / scale;
}

/** `digits` times ten to the `exponent`. Sprig does float arithmetic in decimal, so 0.1 and 0.2 make 0.3. */
type Decimal = [digits: bigint, exponent: number];

function toDecimal(value: Value): Decimal {
  const float = toFloat(value);
  if (!Number.isFinite(float)) throw new BadCall("cannot take an infinity or a NaN");
  const [, whole, fraction = "", exponent] = /^(-?\d)\.?(\d*)e(.*)$/.exec(float.toExponential()) as string[];
  return [BigInt(whole + fraction), Number(exponent) - fraction.length];
}

function scaled([digits, exponent]: Decimal, to: number): bigint {
  return digits * 10n ** BigInt(exponent - to);
}

function plus(a: Decimal, b: Decimal): Decimal {
  const exponent = Math.min(a[1], b[1]);
  return [scaled(a, exponent) + scaled(b, exponent), exponent];
}

const DIVISION_PLACES = 16;

function over(a: Decimal, b: Decimal): Decimal {
  const exponent = Math.min(a[1] + DIVISION_PLACES, b[1]);
  const doubled = (2n * scaled([a[0], a[1] + DIVISION_PLACES], exponent)) / nonZero(scaled(b, exponent));
  return [(doubled + (doubled < 0n ? -1n : 1n)) / 2n, -DIVISION_PLACES];
}

function fold(combine: (a: Decimal, b: Decimal) => Decimal, first: Value, rest: Value[]): number {
  // Limit the operands, since each multiplication makes the exact product longer and the next one slower.
  checkLimit("nesting", rest.length);
  return Number(rest.map(toDecimal).reduce(combine, toDecimal(first)).join("e"));
}

function decimals(combine: (a: Decimal, b: Decimal) => Decimal): TemplateFunction {
  return define(["any", "...any"], (first, rest) => fold(combine, first, rest));
}

function floats(choose: (a: number, b: number) => number): TemplateFunction {
  return define(["any", "...any"], (first, rest) =>
    rest.reduce((best: number, next) => choose(best, toFloat(next)), toFloat(first)),
  );
}

// Math.min takes no bigint.
function lesser(a: bigint, b: bigint): bigint {
  return a - b < 0n ? a : b;
}

const max = integers((a, b) => a + b - lesser(a, b));

export const numbers: Library = {
  atoi: define(["string"], atoi),
  int: define(["any"], toInteger),
  int64: define(["any"], (value) => int64(toInteger(value))),
  float64: define(["any"], toFloat),
  toDecimal: define(["any"], (value) => {
    const [, sign, digits] = /^([+-]?)([0-7]+)$/.exec(show(value)) ?? [];
    return int64(digits ? inRange(readInteger(`${sign}0o${digits}`)) : 0n);
  }),
  add: define(["...any"], (values) => int64(values.reduce((sum: bigint, value) => sum + toInteger(value), 0n))),
  add1: define(["any"], (value) => int64(toInteger(value) + 1n)),
  sub: pair((a, b) => a - b),
  div: pair((a, b) => a / nonZero(b)),
  mod: pair((a, b) => a % nonZero(b)),
  mul: integers((a, b) => a * b),
  max,
  biggest: max,
  min: integers(lesser),
  until: define(["int"], (count) => new List(steps(0, count, Math.sign(count)), "int")),
  untilStep: define(["int", "int", "int"], (start, stop, step) => new List(steps(start, stop, step), "int")),
  seq: define(["...int"], seq),
  floor: define(["any"], (value) => Math.floor(toFloat(value))),
  ceil: define(["any"], (value) => Math.ceil(toFloat(value))),
  round: define(["any", "int", "...float"], round),
  addf: define(["...any"], (values) => fold(plus, 0, values)),
  add1f: define(["any"], (value) => fold(plus, value, [1])),
  subf: decimals((a, b) => plus(a, [-b[0], b[1]])),
  mulf: decimals((a, b) => [a[0] * b[0], a[1] + b[1]]),
  divf: decimals(over),
  maxf: floats(Math.max),
  minf: floats(Math.min),
};
