// Kubernetes quantities. Amounts are whole thousandths, to which the API server rounds a pod's resources up.

const QUANTITY = /^\+?(?=\.?\d)(\d{0,40})(?:\.(\d{0,40}))?(?:([KMGTPE])i|([numkMGTPE])|[eE]([+-]?\d{1,2}))?$/;
const EXPONENTS: Record<string, number> = { n: -9, u: -6, m: -3, k: 3, M: 6, G: 9, T: 12, P: 15, E: 18 };

export const MEBIBYTE = 1000n * 2n ** 20n;

// An admission reads each of a pod's quantities many times over, so the cache has room for all those of the largest pod.
// Emptying it when it is full bounds its memory.
const parsed = new Map<string, bigint>();
const MOST_CACHED = 10_000;

/** Undefined for what is not a quantity, or is negative. A manifest may hold a number where the API has text. */
export function thousandthsOf(quantity: unknown): bigint | undefined {
  const text = String(quantity).trim();
  const known = parsed.get(text);
  if (known !== undefined) return known;
  const amount = parse(text);
  if (parsed.size >= MOST_CACHED) parsed.clear();
  // The key is a copy, since V8 keeps all of a padded text alive for as long as its trimmed part is.
  if (amount !== undefined) parsed.set(Buffer.from(text).toString(), amount);
  return amount;
}

function parse(text: string): bigint | undefined {
  const [matched, whole, fraction = "", binary, decimal, exponent = 0] = QUANTITY.exec(text) ?? [];
  if (!matched) return undefined;
  const digits = BigInt(whole + fraction) * (binary ? 1024n ** BigInt("KMGTPE".indexOf(binary) + 1) : 1n);
  const shift = 3 - fraction.length + (EXPONENTS[decimal ?? ""] ?? Number(exponent));
  return shift >= 0 ? digits * 10n ** BigInt(shift) : divideUp(digits, 10n ** BigInt(-shift));
}

export const divideUp = (amount: bigint, divisor: bigint): bigint => (amount + divisor - 1n) / divisor;

/** Writes an amount as people would. Bytes are rounded down to whole ones. */
export function quantityOf(amount: bigint, resource: string): string {
  if (resource === "cpu") return amount % 1000n === 0n ? `${amount / 1000n}` : `${amount}m`;
  if (amount > 0n && amount % (1024n * MEBIBYTE) === 0n) return `${amount / MEBIBYTE / 1024n}Gi`;
  return amount > 0n && amount % MEBIBYTE === 0n ? `${amount / MEBIBYTE}Mi` : `${amount / 1000n}`;
}

/** The smaller of two amounts, where an absent second one sets no bound. */
export const atMost = (amount: bigint, bound = amount): bigint => (bound < amount ? bound : amount);

/** The larger of two amounts, where an absent second one sets no bound. */
export const atLeast = (amount: bigint, bound = amount): bigint => (bound > amount ? bound : amount);
