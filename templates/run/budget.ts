import { checkLimit, LIMITS } from "../limits.ts";
import { Builder } from "../values/builder.ts";
import { Dict, List, type Value } from "../values/value.ts";

// Rough costs, so that a step is about the same work whatever it does.
const BYTES_PER_STEP = 128;
const BYTES_PER_ITEM = 48;
// So under a lower limit of steps, the clock is read more often.
const CLOCK_CHECKS = 2500;
const BYTES_COUNTED_ONCE = 4096;
const BYTES_BETWEEN_MEASUREMENTS = 4 * 1024 * 1024;

/** A value's own size, without what its items hold. */
export function sizeOf(value: unknown): number {
  if (typeof value === "string" || value instanceof Builder) return value.length;
  if (value instanceof List) return value.items.length * BYTES_PER_ITEM;
  return value instanceof Dict ? (2 * value.size + 5) * BYTES_PER_ITEM : 0;
}

/** Bounds the time and the memory of one render. */
export class Budget {
  readonly #roots: () => Iterable<unknown>;
  readonly #counted = new WeakSet<object>();
  #steps = 0;
  #unmeasured = 0;
  #written = 0;
  #nextClockCheck = LIMITS.steps.most / CLOCK_CHECKS;
  #started: NodeJS.CpuUsage | undefined;

  /** `roots` gives every value that the template can still reach, from which its memory use is measured. */
  constructor(roots: () => Iterable<unknown>) {
    this.#roots = roots;
  }

  spend(steps: number): void {
    this.#steps += steps;
    checkLimit("steps", this.#steps);
    if (this.#steps >= this.#nextClockCheck) this.checkClock();
  }

  /** Enforces the time limit, for work that steps undercount. It uses CPU time, so a busy node fails no template. */
  checkClock(): void {
    this.#nextClockCheck = this.#steps + LIMITS.steps.most / CLOCK_CHECKS;
    this.#started ??= process.cpuUsage();
    const { user, system } = process.cpuUsage(this.#started);
    checkLimit("seconds", (user + system) / 1e6);
  }

  /** Charges a fixed number of steps for `work`, before it runs, in place of its time, which is a matter of luck. */
  spendOn<Result>(steps: number, work: () => Result): Result {
    this.spend(steps);
    const used = process.cpuUsage(this.#started ?? process.cpuUsage());
    const result = work();
    this.#started = process.cpuUsage(used);
    return result;
  }

  spendBytes(bytes: number): void {
    this.spend(bytes / BYTES_PER_STEP);
  }

  /** Counts a file from `writeToFile` towards the output limit. */
  wrote(bytes: number): void {
    this.#written += bytes;
    checkLimit("outputBytes", this.#written);
  }

  /** Charges for a function's result. Only values still held count towards the memory limit, as a loop drops most. */
  made(value: Value, argumentBytes: number): void {
    if (typeof value === "string") checkLimit("stringBytes", value.length);
    else if (value instanceof List) checkLimit("items", value.items.length);
    if (value instanceof List || value instanceof Dict) {
      // A large collection is charged once, so that returning it again and again costs nothing.
      if (this.#counted.has(value)) return;
      if (sizeOf(value) > BYTES_COUNTED_ONCE) this.#counted.add(value);
    }
    // Only `split` and its like make new strings inside a list, and those are as long as their arguments.
    this.grew(sizeOf(value) + (typeof value === "object" ? argumentBytes : 0), value);
  }

  /** Notes new bytes. Measuring what is still held walks every value, so it is done only every few MiB. */
  grew(bytes: number, newest?: Value): void {
    this.spendBytes(bytes);
    this.#unmeasured += bytes;
    if (this.#unmeasured < BYTES_BETWEEN_MEASUREMENTS) return;
    this.#unmeasured = 0;
    this.#measure([newest, ...this.#roots()]);
  }

  #measure(waiting: unknown[]): void {
    const seen = new Set<unknown>();
    let held = 0;
    while (waiting.length > 0) {
      const value = waiting.pop();
      if (seen.has(value)) continue;
      held += sizeOf(value);
      checkLimit("heldBytes", held);
      if (typeof value === "object") seen.add(value);
      for (const part of partsOf(value)) waiting.push(part);
    }
  }
}

function partsOf(value: unknown): readonly unknown[] {
  if (value instanceof List) return value.items;
  return value instanceof Dict ? [...value.keys(), ...value.values()] : [];
}
