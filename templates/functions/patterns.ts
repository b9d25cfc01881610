import type { RE2JS } from "re2js";
import { BadCall } from "../failure.ts";
import { checkLimit } from "../limits.ts";
import type { Budget } from "../run/budget.ts";
import { Builder } from "../values/builder.ts";
import { fromText, runeAt, toBuffer, toText } from "../values/bytes.ts";
import type { CallContext } from "./define.ts";

let engine: typeof RE2JS;

/** The traits of a function that takes a regular expression. */
export const usesPatterns = {
  async prepare(): Promise<void> {
    engine = (await import("re2js")).RE2JS;
  },
};

// Loops reuse a few patterns, so compiled ones are cached, but for one render only, since they may hold a secret.
const PATTERNS_KEPT = 8;
const recent = new WeakMap<Budget, Map<string, RE2JS>>();

/** An upper bound on the compiled size, since `(…){1000}` is expanded before anything can measure it. */
function expandedSize(source: string): number {
  let parts = source.length;
  let copies = 1;
  for (const [, group, least, most] of source.matchAll(/(\)?)\{(\d{1,4})(?:,(\d{0,4}))?\}/g)) {
    const count = Math.max(Number(least), Number(most ?? 0), 1);
    if (group) copies = Math.min(copies * count, 1000);
    else parts += count;
  }
  return parts * copies;
}

function compile(source: string, budget: Budget): RE2JS | undefined {
  const kept = recent.get(budget) ?? new Map<string, RE2JS>();
  recent.set(budget, kept);
  if (kept.has(source)) return kept.get(source);
  checkLimit("patternSize", expandedSize(source));
  if (kept.size >= PATTERNS_KEPT) kept.clear();
  budget.spend(expandedSize(source));
  try {
    return kept.set(source, engine.compile(toText(source))).get(source);
  } catch {
    // The library's error is dropped because it quotes the pattern, which may hold a secret.
    return undefined;
  }
}

interface Match {
  start: number;
  end: number;
  group(name: string): string;
}

/** An RE2 pattern over byte strings, with the results of Go's regexp. */
export class Pattern {
  readonly #compiled: RE2JS;
  readonly #budget: Budget;

  static isValid(source: string, budget: Budget): boolean {
    return compile(source, budget) !== undefined;
  }

  constructor(source: string, budget: Budget) {
    const compiled = compile(source, budget);
    if (!compiled) {
      throw new BadCall("is given an invalid regular expression", "Use RE2 syntax: no lookaround, no backreferences.");
    }
    this.#compiled = compiled;
    this.#budget = budget;
  }

  test(bytes: string): boolean {
    return !this.matches(bytes).next().done;
  }

  /** Yields each match. As in Go, an empty match right after another match is skipped. */
  *matches(bytes: string): Generator<Match> {
    const compiled = this.#compiled;
    this.#budget.spendBytes(bytes.length * compiled.programSize());
    const matcher = compiled.matcher(toBuffer(bytes));
    const group = (name: string) => {
      const number = /^(?:0|[1-9]\d{0,7})$/.test(name) ? Number(name) : namedGroup(compiled, name);
      const exists = number !== undefined && number <= compiled.groupCount() && matcher.start(number) >= 0;
      return exists ? bytes.slice(matcher.start(number), matcher.end(number)) : "";
    };
    let previousEnd = -1;
    for (let from = 0; from <= bytes.length && matcher.find(from); ) {
      // RE2 finds one match in linear time, but finding all of them can be quadratic.
      this.#budget.checkClock();
      const [start, end] = [matcher.start(), matcher.end()];
      if (end > start || start !== previousEnd) yield { start, end, group };
      previousEnd = end;
      from = end > start ? end : end + (runeAt(bytes, end).length || 1);
    }
  }

  replace(bytes: string, replacement: string, literally = false): string {
    const out = new Builder();
    let done = 0;
    for (const match of this.matches(bytes)) {
      out.add(bytes.slice(done, match.start));
      if (literally) out.add(replacement);
      else expand(out, replacement, match, this.#budget);
      done = match.end;
    }
    out.add(bytes.slice(done));
    return out.toString();
  }
}

function namedGroup(compiled: RE2JS, name: string): number | undefined {
  const groups = compiled.namedGroups();
  return Object.hasOwn(groups, name) ? groups[name] : undefined;
}

function expand(out: Builder, replacement: string, match: Match, budget: Budget): void {
  budget.spendBytes(replacement.length);
  let done = 0;
  for (let dollar = replacement.indexOf("$"); dollar >= 0; dollar = replacement.indexOf("$", done)) {
    budget.spend(1);
    const [reference = "", braced, bare] = referenceAt(replacement, dollar + 1);
    const name = braced ?? bare;
    out.add(replacement.slice(done, dollar) + (name ? match.group(name) : "$"));
    done = dollar + 1 + fromText(reference).length;
  }
  out.add(replacement.slice(done));
}

function referenceAt(replacement: string, at: number): string[] {
  return /^(?:\$|\{([\p{L}\p{Nd}_]+)\}|([\p{L}\p{Nd}_]+))/u.exec(toText(replacement.slice(at, at + 256))) ?? [];
}

export function matchesPattern(source: string, bytes: string, { run }: CallContext): boolean {
  return new Pattern(source, run.budget).test(bytes);
}
