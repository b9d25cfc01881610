// Numbers as Go's strconv reads them.

const PREFIXED_INTEGER = /^(?:0x[\da-f_]+|0o[0-7_]+|0b[01_]+|0[0-7_]*|[1-9][\d_]*)$/i;
const DECIMAL_FLOAT = /^(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const HEX_FLOAT = /^0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?p([+-]?\d+)$/i;
// No 64-bit number needs more, and BigInt reads long text in quadratic time.
const MOST_DIGITS = 200;

export function fitsInt64(value: bigint): boolean {
  return BigInt.asIntN(64, value) === value;
}

export function fitsUint64(value: bigint): boolean {
  return BigInt.asUintN(64, value) === value;
}

function splitSign(text: string): [negative: boolean, rest: string] {
  return [text[0] === "-", text.replace(/^[+-]/, "")];
}

function underscoresSeparateDigits(text: string): boolean {
  return !(/^0x/i.test(text) ? /(?<![\da-fx])_|_(?![\da-f])/i : /(?<!\d|^0[ob])_|_(?!\d)/i).test(text);
}

/** A decimal integer of any size. */
export function readDecimal(text: string): bigint | undefined {
  if (!/^[+-]?\d+$/.test(text)) return undefined;
  const [negative, digits] = splitSign(text);
  const value = BigInt(digits.replace(/^0+/, "").slice(0, MOST_DIGITS));
  return negative ? -value : value;
}

/** An integer of any size in Go's notation: `0x1f`, `0o17`, `017`, `0b1`, `1_000`. */
export function readInteger(text: string): bigint | undefined {
  const [negative, body] = splitSign(text);
  if (body.length > MOST_DIGITS || !PREFIXED_INTEGER.test(body) || !underscoresSeparateDigits(body)) return undefined;
  const value = BigInt(body.replaceAll("_", "").replace(/^0(?=\d)/, "0o"));
  return negative ? -value : value;
}

/** Undefined for text that is no float, or too large for one. */
export function readFloat(text: string): number | undefined {
  if (/^nan$/i.test(text)) return Number.NaN;
  const [negative, body] = splitSign(text);
  if (/^inf(?:inity)?$/i.test(body)) return negative ? -Infinity : Infinity;
  if (!underscoresSeparateDigits(body)) return undefined;
  const plain = body.replaceAll("_", "");
  const value = DECIMAL_FLOAT.test(plain) ? Number(plain) : readHexFloat(plain);
  if (!Number.isFinite(value)) return undefined;
  return negative ? -value : value;
}

function readHexFloat(text: string): number {
  const [, whole, fraction = "", exponent] = HEX_FLOAT.exec(text) ?? [];
  if (whole === undefined || text.length > MOST_DIGITS) return Number.NaN;
  const mantissa = Number(BigInt(`0x${whole}${fraction}`));
  const power = Number(exponent) - 4 * fraction.length;
  // In two steps, since 2 ** power alone may overflow where the product does not.
  const half = Math.trunc(power / 2);
  return mantissa && mantissa * 2 ** half * 2 ** (power - half);
}
