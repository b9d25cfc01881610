import { joinAll } from "../values/builder.ts";
import { hex, isCodePoint, runeAt, runeCount, runeOf, toBuffer } from "../values/bytes.ts";
import { isPrintable } from "../values/unicode.ts";
import { formatFloat } from "./float.ts";
import { canBackquote, quote } from "./quote.ts";

/** One `%` directive of printf. Each `format` function below gives undefined for a verb that does not suit its type. */
export interface Directive {
  verb: string;
  width?: number;
  precision?: number;
  left?: boolean;
  zero?: boolean;
  plus?: boolean;
  space?: boolean;
  sharp?: boolean;
  /** `%#v` */
  goSyntax?: boolean;
  /** `%+v` */
  fieldNames?: boolean;
}

export function pad(bytes: string, { width, left, zero }: Directive): string {
  if (!width) return bytes;
  const length = bytes.length + width - runeCount(bytes);
  return left ? bytes.padEnd(length) : bytes.padStart(length, zero ? "0" : " ");
}

function padWithSpaces(bytes: string, directive: Directive): string {
  return directive.width ? pad(bytes, { ...directive, zero: false }) : bytes;
}

function signOf(negative: boolean, { plus, space }: Directive): string {
  if (negative) return "-";
  if (plus) return "+";
  return space ? " " : "";
}

/** How many characters the zero flag asks for after the sign. */
function zeroFill({ zero, left, width = 0 }: Directive, sign: string): number {
  return zero && !left ? width - sign.length : 0;
}

const BASES: Record<string, number> = { v: 10, d: 10, b: 2, o: 8, O: 8, x: 16, X: 16 };

export function formatInteger(value: bigint, directive: Directive): string | undefined {
  const { verb, precision } = directive;
  const base = BASES[verb];
  if (!base) return formatCharacter(value, directive);
  if (precision === 0 && value === 0n) return padWithSpaces("", directive);
  const sign = signOf(value < 0n, directive);
  const digits = (value < 0n ? -value : value).toString(base).padStart(precision ?? zeroFill(directive, sign), "0");
  const number = (directive.sharp ? basePrefix(base, digits) : "") + digits;
  return padWithSpaces(sign + (verb === "O" ? "0o" : "") + (verb === "X" ? number.toUpperCase() : number), directive);
}

function basePrefix(base: number, digits: string): string {
  if (base === 8) return digits[0] === "0" ? "" : "0";
  if (base === 2) return "0b";
  return base === 16 ? "0x" : "";
}

function formatCharacter(value: bigint, directive: Directive): string | undefined {
  const rune = runeOf(Number(value));
  if (directive.verb === "c") return pad(rune, directive);
  if (directive.verb === "q") return pad(quote(rune, "'", directive.plus), directive);
  if (directive.verb !== "U") return undefined;
  const digits = BigInt.asUintN(64, value).toString(16).toUpperCase();
  const shown = directive.sharp && isCodePoint(Number(value)) && isPrintable(rune) ? ` '${rune}'` : "";
  return padWithSpaces(`U+${digits.padStart(Math.max(4, directive.precision ?? 0), "0")}${shown}`, directive);
}

export function isFloatVerb(verb: string): boolean {
  return /^[vbeEfFgGxX]$/.test(verb);
}

export function formatReal(value: number, directive: Directive): string | undefined {
  const { verb } = directive;
  if (!isFloatVerb(verb)) return undefined;
  if (Number.isNaN(value)) return padWithSpaces(`${signOf(false, directive)}NaN`, directive);
  const sign = signOf(value < 0 || Object.is(value, -0), directive);
  if (!Number.isFinite(value)) return padWithSpaces(`${sign || "+"}Inf`, directive);
  return padWithSpaces(
    sign + magnitude(Math.abs(value), directive).padStart(zeroFill(directive, sign), "0"),
    directive,
  );
}

function magnitude(value: number, { verb, precision, sharp }: Directive): string {
  const style = verb === "v" ? "g" : verb.toLowerCase();
  let number = formatFloat(value, style, precision ?? (style === "e" || style === "f" ? 6 : undefined));
  if (sharp && style !== "b") number = keepPoint(number, /[vgGx]/.test(verb) ? (precision ?? 6) : 0);
  return verb < "a" ? number.toUpperCase() : number;
}

/** The `#` flag: always a decimal point, and trailing zeros up to the precision. */
function keepPoint(number: string, significant: number): string {
  const split = number.search(number.startsWith("0x") ? /p/ : /e|$/);
  const mantissa = number.slice(0, split);
  const present = mantissa === "0" ? 1 : mantissa.replace(".", "").replace(/^0+/, "").length;
  const zeros = "0".repeat(Math.max(0, significant - present));
  return mantissa + (mantissa.includes(".") ? "" : ".") + zeros + number.slice(split);
}

export function formatString(bytes: string, directive: Directive): string | undefined {
  const { verb, precision } = directive;
  if (verb === "x" || verb === "X") return pad(hexBytes(bytes.slice(0, precision), directive), directive);
  const shown = precision === undefined ? bytes : firstRunes(bytes, precision);
  if (verb === "s" || (verb === "v" && !directive.goSyntax)) return pad(shown, directive);
  if (verb !== "q" && verb !== "v") return undefined;
  return pad(directive.sharp && canBackquote(shown) ? `\`${shown}\`` : quote(shown, '"', directive.plus), directive);
}

function firstRunes(bytes: string, count: number): string {
  let end = 0;
  for (let taken = 0; taken < count && end < bytes.length; taken++) end += runeAt(bytes, end).length;
  return bytes.slice(0, end);
}

function hexBytes(bytes: string, { verb, sharp, space }: Directive): string {
  const prefix = sharp && bytes ? "0x" : "";
  const digits = space
    ? joinAll(bytes, " ", (byte) => prefix + hex(byte.charCodeAt(0), 2))
    : prefix + toBuffer(bytes).toString("hex");
  return verb === "X" ? digits.toUpperCase() : digits;
}
