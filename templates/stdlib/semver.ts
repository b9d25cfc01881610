// Versions and constraints as Masterminds' semver 3.4 has them. npm's semver differs on short versions, commas and pre-releases.

export interface Version {
  numbers: [major: bigint, minor: bigint, patch: bigint];
  prerelease: string;
  metadata: string;
}

const IDENTIFIERS = "[\\dA-Za-z-]+(?:\\.[\\dA-Za-z-]+)*";
const SUFFIXES = `(?:-(${IDENTIFIERS}))?(?:\\+(${IDENTIFIERS}))?`;
const VERSION = new RegExp(`^v?(\\d+)(?:\\.(\\d+))?(?:\\.(\\d+))?${SUFFIXES}$`);
const TERM = new RegExp(
  `^(!?=|[<>]=?|=[<>]|~>?|\\^)?v?(\\d+|[xX*])(?:\\.(\\d+|[xX*]))?(?:\\.(\\d+|[xX*]))?${SUFFIXES}$`,
);
const LARGEST = 2n ** 64n - 1n;

export function parseVersion(text: string): Version | undefined {
  const [, major, minor = "0", patch = "0", prerelease = "", metadata = ""] = VERSION.exec(text) ?? [];
  if (major === undefined || /(?:^|\.)0\d+(?:\.|$)/.test(prerelease)) return undefined;
  const numbers: Version["numbers"] = [BigInt(major), BigInt(minor), BigInt(patch)];
  return numbers.every((number) => number <= LARGEST) ? { numbers, prerelease, metadata } : undefined;
}

const order = <Item>(a: Item, b: Item): number => Number(a > b) - Number(a < b);

/** The order of the first `count` numbers alone. */
function compareNumbers(a: Version, b: Version, count: number): number {
  return a.numbers.slice(0, count).reduce((result, number, at) => result || order(number, b.numbers[at]), 0);
}

/** A missing identifier comes first, then numbers, then words. */
function compareIdentifiers(a = "", b = ""): number {
  const rank = (text: string): number => (text === "" ? 0 : /^\d+$/.test(text) ? 1 : 2);
  return order(rank(a), rank(b)) || (rank(a) === 1 ? order(BigInt(a), BigInt(b)) : order(a, b));
}

export function compareVersions(a: Version, b: Version): number {
  const [left, right] = [a.prerelease.split("."), b.prerelease.split(".")];
  const longer = left.length > right.length ? left : right;
  return (
    compareNumbers(a, b, 3) ||
    order(a.prerelease === "", b.prerelease === "") ||
    longer.reduce((result, _, at) => result || compareIdentifiers(left[at], right[at]), 0)
  );
}

/** One comparison. `given` counts its numbers up to the first that is left out or is a wildcard; the rest are 0. */
interface Term {
  operator: string;
  bound: Version;
  given: number;
}

function parseTerm(text: string): Term | undefined {
  const [, operator = "=", major, minor, patch, prerelease] = TERM.exec(text) ?? [];
  if (major === undefined) return undefined;
  const given = [major, minor, patch, "*"].findIndex((part = "*") => !/\d/.test(part));
  const bound = parseVersion(
    ([major, minor, patch].slice(0, given).join(".") || "0") + (prerelease ? `-${prerelease}` : ""),
  );
  return bound && { operator, bound, given };
}

type Test = (version: Version, term: Term) => boolean;

const atLeast: Test = (version, { bound }) => compareVersions(version, bound) >= 0;

// A bare `*` counts as 0.0 below, as it does in Masterminds' code, odd as `<=*` then is.
const atMost: Test = (version, { bound, given }) =>
  (given === 3 ? compareVersions(version, bound) : compareNumbers(version, bound, given || 2)) <= 0;

const tilde: Test = (version, term) => {
  const { bound, given } = term;
  const anything = given % 3 === 0 && bound.numbers.every((number) => number === 0n);
  return atLeast(version, term) && (anything || compareNumbers(version, bound, Math.min(given, 2)) === 0);
};

const TESTS: Record<string, Test> = {
  ">=": atLeast,
  "=>": atLeast,
  "<=": atMost,
  "=<": atMost,
  "~": tilde,
  "~>": tilde,
  "<": (version, term) => !atLeast(version, term),
  ">": (version, term) => (term.given === 0 ? compareVersions(version, term.bound) > 0 : !atMost(version, term)),
  "=": (version, term) => (term.given < 3 ? tilde(version, term) : compareVersions(version, term.bound) === 0),
  "!=": (version, { bound, given }) =>
    given % 3 === 0
      ? compareVersions(version, bound) !== 0
      : compareNumbers(version, bound, given) !== 0 || (given === 2 && version.prerelease !== bound.prerelease),
  "^": (version, term) => {
    // Everything up to the first number that is not 0 stays as it is.
    const fixed = Math.min(term.bound.numbers.findIndex((number) => number > 0n) + 1 || 3, term.given || 3);
    return atLeast(version, term) && compareNumbers(version, term.bound, fixed) === 0;
  },
};

function parseTerms(text: string): Term[] | undefined {
  const terms = text
    .replace(/[\t\n\f\r ]+/g, " ")
    .replace(/([^ ,]+) - (?=[v\dxX*])/g, ">=$1,<=")
    .replace(/^ | $|(?<=[=<>~^]) (?=[v\dxX*])/g, "")
    .split(/ ?, ?| /)
    .map(parseTerm);
  return terms.every((term) => term !== undefined) ? terms : undefined;
}

/** Whether the version meets a constraint such as `>=1.2, <2 || ^3`. Undefined if that is no constraint. */
export function satisfies(version: Version, constraint: string): boolean | undefined {
  const alternatives = constraint.split("||").map(parseTerms);
  if (!alternatives.every((terms) => terms !== undefined)) return undefined;
  return alternatives.some(
    (terms) =>
      // A pre-release counts only where the constraint names one.
      (!version.prerelease || terms.some(({ bound }) => bound.prerelease)) &&
      terms.every((term) => (TESTS[term.operator] as Test)(version, term)),
  );
}
