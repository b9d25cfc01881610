import { quoted } from "../../base/words.ts";
import { typeFailure } from "../failure.ts";
import { toText } from "../values/bytes.ts";
import type { Outcome } from "../values/value.ts";

export interface Slot {
  value: Outcome;
  /** May be derived from a secret. */
  sensitive: boolean;
  /** Set on an item of a range. Go fails on a field of a nil item, but lets a field of any other nil be nil. */
  element?: boolean;
}

/** The variables of one template call. */
export class Scope {
  readonly #innermost = new Map<string, Slot>();
  readonly #shadowed: [name: string, slot: Slot | undefined][] = [];

  constructor(dot: Slot) {
    this.#innermost.set(".", dot).set("$", { ...dot });
  }

  declare(name: string, slot: Slot): void {
    this.#shadowed.push([name, this.#innermost.get(name)]);
    this.#innermost.set(name, slot);
  }

  assign(name: string, slot: Slot): void {
    this.get(name);
    this.#innermost.set(name, slot);
  }

  has(name: string): boolean {
    return this.#innermost.has(name);
  }

  get(name: string): Slot {
    const slot = this.#innermost.get(name);
    if (slot) return slot;
    throw typeFailure(`The variable ${quoted(toText(name))} is not defined here.`, "Declare it first, with :=.");
  }

  mark(): number {
    return this.#shadowed.length;
  }

  /** Ends every declaration made since `mark`. */
  unwind(mark: number): void {
    while (this.#shadowed.length > mark) {
      const [name, slot] = this.#shadowed.pop() as [string, Slot | undefined];
      if (slot) this.#innermost.set(name, slot);
      else this.#innermost.delete(name);
    }
  }

  *values(): Generator<Outcome> {
    for (const slot of this.#innermost.values()) yield slot.value;
    for (const [, slot] of this.#shadowed) if (slot) yield slot.value;
  }
}
