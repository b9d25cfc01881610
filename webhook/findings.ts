import { type ErrorCode, type Fault, MimirError } from "../base/errors.ts";
import { nearest } from "../base/words.ts";

// In pairs of characters compared. Enough for forty misspelt names in a pod that has a hundred.
const SUGGESTION_WORK = 1_500_000;

/** The faults that were found after a list was full. */
export interface Unlisted {
  problems: Map<ErrorCode, number>;
  warnings: number;
}

/** Collects everything that is wrong with a pod, so that one refusal can report it all. */
export class Findings {
  readonly problems: Fault[] = [];
  readonly warnings: Fault[] = [];
  /** Limits of a pod that is sound. Only `mimir lint` shows them, and they fail nothing. */
  readonly notes: Fault[] = [];
  readonly unlisted: Unlisted = { problems: new Map(), warnings: 0 };
  /** The size of the pod as far as it has been read. `countEntries` keeps it, and holds it to its limit. */
  entries = 0;
  readonly #mostListed: number;
  #suggestionWork = SUGGESTION_WORK;

  /** Past `mostListed` problems, or as many warnings, it only counts them. */
  constructor(mostListed = Infinity) {
    this.#mostListed = mostListed;
  }

  /** True for the commands, which run on the user's own machine and so can take their time. */
  get isExhaustive(): boolean {
    return this.#mostListed === Infinity;
  }

  /** Whether the next one will be shown, and so deserves a remedy that takes work to find. */
  lists(kind: "problems" | "warnings"): boolean {
    return this[kind].length < this.#mostListed;
  }

  hasProblem(code: ErrorCode): boolean {
    return this.unlisted.problems.has(code) || this.problems.some((problem) => problem.code === code);
  }

  refuse(problem: Fault): void {
    if (this.lists("problems")) this.problems.push(problem);
    else this.unlisted.problems.set(problem.code, (this.unlisted.problems.get(problem.code) ?? 0) + 1);
  }

  refuseValue(place: string, reason: string, remedy: string): void {
    this.refuse({ code: "MIMIR_VALUE_INVALID", place, reason, remedy });
  }

  warn(warning: Fault): void {
    if (this.lists("warnings")) this.warnings.push(warning);
    else this.unlisted.warnings++;
  }

  /**
   * Which of the pod's own `names` the next fault of this kind should suggest for `word`. A pod can have thousands of
   * both wrong and right names, so all searches share one budget, and find nothing once it is spent.
   */
  nearest(kind: "problems" | "warnings", word: string, names: Iterable<string>): string | undefined {
    return this.lists(kind) ? nearest(word, this.#affordable(word, names)) : undefined;
  }

  *#affordable(word: string, names: Iterable<string>): Iterable<string> {
    for (const name of names) {
      if (this.#suggestionWork <= 0) return;
      this.#suggestionWork -= (word.length + 1) * (name.length + 1) + 30;
      yield name;
    }
  }

  note(note: Fault): void {
    this.notes.push(note);
  }

  /** Runs `step`. If it throws a MimirError, records that as a problem and gives undefined. */
  attempt<Result>(step: () => Result): Result | undefined {
    const { stackTraceLimit } = Error;
    // Capturing the stack is most of what an error costs, and this one would only be counted.
    if (!this.lists("problems")) Error.stackTraceLimit = 0;
    try {
      return step();
    } catch (error) {
      return this.record(error);
    } finally {
      if (Error.stackTraceLimit !== stackTraceLimit) Error.stackTraceLimit = stackTraceLimit;
    }
  }

  record(error: unknown): undefined {
    if (!(error instanceof MimirError)) throw error;
    this.refuse(error.fault);
  }
}

export function problemCount(problems: Fault[], unlisted?: Unlisted): number {
  return [...(unlisted?.problems.values() ?? [])].reduce((sum, count) => sum + count, problems.length);
}
