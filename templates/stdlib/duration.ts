// Durations are nanoseconds in an int64, as in Go.

const SECOND = 1_000_000_000n;
const [MINUTE, HOUR, DAY] = [60n * SECOND, 3600n * SECOND, 86_400n * SECOND];

// Text here is a byte string, so the two ways to write a micro sign are given as their UTF-8 bytes.
const MICROSECONDS = "\xc2\xb5s";
const UNITS = new Map([
  ["ns", 1n],
  ["us", 1000n],
  [MICROSECONDS, 1000n],
  ["\xce\xbcs", 1000n],
  ["ms", 1_000_000n],
  ["s", SECOND],
  ["m", MINUTE],
  ["h", HOUR],
]);

/** Reads text such as `-1.5h30m`. */
export function parseDuration(text: string): bigint | undefined {
  const unsigned = text.replace(/^[+-]/, "");
  if (unsigned === "0") return 0n;
  const term = /(?=\.?\d)(\d*)(?:\.(\d*))?([^\d.]+)/y;
  let total = 0n;
  do {
    const [, whole = "", fraction = "", name = ""] = term.exec(unsigned) ?? [];
    const unit = UNITS.get(name);
    if (!unit) return undefined;
    const digits = fraction.slice(0, 18);
    total += BigInt(whole) * unit + BigInt(Math.trunc(Number(digits) * (Number(unit) / 10 ** digits.length)));
  } while (term.lastIndex < unsigned.length);
  const signed = text[0] === "-" ? -total : total;
  return BigInt.asIntN(64, signed) === signed ? signed : undefined;
}

function decimal(amount: bigint, unit: bigint): string {
  const fraction = String(unit + (amount % unit)).slice(1);
  return `${amount / unit}.${fraction}`.replace(/\.?0*$/, "");
}

/** Writes a duration as Go does, such as `1h0m0.5s`. */
export function formatDuration(duration: bigint): string {
  if (duration < 0n) return `-${formatDuration(-duration)}`;
  if (duration === 0n) return "0s";
  if (duration < 1000n) return `${duration}ns`;
  if (duration < 1_000_000n) return decimal(duration, 1000n) + MICROSECONDS;
  if (duration < SECOND) return `${decimal(duration, 1_000_000n)}ms`;
  const hours = duration >= HOUR ? `${duration / HOUR}h` : "";
  const minutes = duration >= MINUTE ? `${(duration % HOUR) / MINUTE}m` : "";
  return `${hours}${minutes}${decimal(duration % MINUTE, SECOND)}s`;
}

const ROUND_UNITS = { y: 365n * DAY, mo: 30n * DAY, d: DAY, h: HOUR, m: MINUTE, s: SECOND };

/** The duration's size, rounded down to the largest unit that it exceeds. So exactly one hour is `60m`. */
export function roundDuration(duration: bigint): string {
  const size = duration < 0n ? -duration : duration;
  const [name, unit] = Object.entries(ROUND_UNITS).find(([, length]) => size > length) ?? [];
  return unit ? `${size / unit}${name}` : "0s";
}
