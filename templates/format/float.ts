// Go's float formatting. JavaScript's rounds ties away from zero and stops at 100 digits; Go rounds ties to even.

/** The value is 0.`digits` times ten to the `point`. Zero has no digits. */
interface Decimal {
  digits: string;
  point: number;
}

/** The value is `mantissa` times two to the `exponent`. */
function binaryParts(value: number): { mantissa: bigint; exponent: number } {
  const bits = new BigUint64Array(Float64Array.of(value).buffer)[0] as bigint;
  const biased = Number(bits >> 52n);
  const fraction = BigInt.asUintN(52, bits);
  return { mantissa: biased ? fraction | (1n << 52n) : fraction, exponent: Math.max(biased, 1) - 1075 };
}

function decimal(digits: string, point: number): Decimal {
  let end = digits.length;
  while (digits[end - 1] === "0") end--;
  return { digits: digits.slice(0, end), point: end ? point : 1 };
}

function shortest(value: number): Decimal {
  const [digits, exponent] = value.toExponential().split("e") as [string, string];
  return decimal(digits.replace(".", ""), Number(exponent) + 1);
}

function exact(value: number): Decimal {
  if (value === 0) return decimal("", 1);
  const { mantissa, exponent } = binaryParts(value);
  const digits = String(exponent >= 0 ? mantissa << BigInt(exponent) : mantissa * 5n ** BigInt(-exponent));
  return decimal(digits, digits.length + Math.min(exponent, 0));
}

function round({ digits, point }: Decimal, keep: number): Decimal {
  if (keep >= digits.length) return { digits, point };
  if (keep < 0) return decimal("", 1);
  const kept = BigInt(digits.slice(0, keep));
  const rest = digits.slice(keep);
  if (rest < "5" || (rest === "5" && kept % 2n === 0n)) return decimal(digits.slice(0, keep), point);
  const raised = String(kept + 1n);
  return decimal(raised, point + raised.length - keep);
}

function signed(exponent: number, width: number): string {
  return (exponent < 0 ? "-" : "+") + String(Math.abs(exponent)).padStart(width, "0");
}

function withPoint(whole: string, fraction: string, places = 0): string {
  return fraction || places > 0 ? `${whole}.${fraction.padEnd(places, "0")}` : whole;
}

function scientific({ digits, point }: Decimal, places?: number): string {
  return `${withPoint(digits[0] ?? "0", digits.slice(1), places)}e${signed(point - 1, 2)}`;
}

function fixed({ digits, point }: Decimal, places?: number): string {
  if (point <= 0) return withPoint("0", "0".repeat(-point) + digits, places);
  return withPoint(digits.slice(0, point).padEnd(point, "0"), digits.slice(point), places);
}

function general(value: number, precision: number | undefined): string {
  const significant = precision === undefined ? undefined : Math.max(precision, 1);
  const number = significant === undefined ? shortest(value) : round(exact(value), significant);
  const exponent = number.point - 1;
  return exponent < -4 || exponent >= (significant ?? 6) ? scientific(number) : fixed(number);
}

function hexadecimal(value: number, places: number | undefined): string {
  if (value === 0) return `${withPoint("0x0", "", places)}p+00`;
  const parts = binaryParts(value);
  const shift = 53 - parts.mantissa.toString(2).length;
  let mantissa = parts.mantissa << BigInt(shift);
  let exponent = parts.exponent - shift + 52;
  if (places !== undefined && places < 13) {
    const dropped = BigInt(52 - 4 * places);
    const halfToEven = (1n << (dropped - 1n)) - 1n + ((mantissa >> dropped) & 1n);
    mantissa = ((mantissa + halfToEven) >> dropped) << dropped;
    if (mantissa >> 53n) [mantissa, exponent] = [mantissa >> 1n, exponent + 1];
  }
  return `${withPoint("0x1", mantissa.toString(16).slice(1).replace(/0+$/, ""), places)}p${signed(exponent, 2)}`;
}

function unsigned(value: number, style: string, precision: number | undefined): string {
  if (style === "g") return general(value, precision);
  if (style === "x") return hexadecimal(value, precision);
  if (style === "b") {
    const { mantissa, exponent } = binaryParts(value);
    return `${mantissa}p${signed(exponent, 1)}`;
  }
  if (precision === undefined) return (style === "e" ? scientific : fixed)(shortest(value));
  const number = exact(value);
  if (style === "e") return scientific(round(number, precision + 1), precision);
  return fixed(round(number, number.point + precision), precision);
}

/** A finite float in the style `b`, `e`, `f`, `g` or `x`. Without a precision, the fewest digits that identify it. */
export function formatFloat(value: number, style: string, precision?: number): string {
  return (value < 0 || Object.is(value, -0) ? "-" : "") + unsigned(Math.abs(value), style, precision);
}
