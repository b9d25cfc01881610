import { createHash } from "node:crypto";

/** Seeded choices: the same seed gives the same templates on every machine. */
export class Dice {
  #block;
  #used = Infinity;

  constructor(seed) {
    this.#block = Buffer.from(String(seed));
  }

  below(bound) {
    if (this.#used >= this.#block.length) {
      this.#block = createHash("sha512").update(this.#block).digest();
      this.#used = 0;
    }
    this.#used += 4;
    return this.#block.readUInt32LE(this.#used - 4) % bound;
  }

  oneIn(count) {
    return this.below(count) === 0;
  }

  pick(choices) {
    return choices[this.below(choices.length)];
  }

  /** Calls one of the functions. */
  either(...choices) {
    return this.pick(choices)();
  }

  upTo(most, make) {
    return Array.from({ length: this.below(most + 1) }, (_, index) => make(index));
  }
}

/** A few small edits, each made of the `pieces` or of the text itself. */
export function mutate(dice, text, pieces) {
  let mutated = text;
  for (let edits = 1 + dice.below(3); edits > 0; edits--) {
    const at = dice.below(mutated.length + 1);
    const from = dice.below(mutated.length + 1);
    const inserted = dice.pick(["", dice.pick(pieces), dice.pick(pieces), mutated.slice(from, from + dice.below(12))]);
    mutated = mutated.slice(0, at) + inserted + mutated.slice(at + dice.pick([0, 0, 1, 1, 2, 5]));
  }
  return mutated;
}

/** How many cases a generated test tries. The default keeps the suite quick. */
export const CASES = Number(process.env.MIMIR_TEMPLATE_CASES ?? 1500);
export const SEED = process.env.MIMIR_TEMPLATE_SEED ?? "mimir";
