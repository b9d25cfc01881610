import { setImmediate as settle } from "node:timers/promises";

export const START = Date.UTC(2030, 0, 1);

/** Mulberry32: small, and the same on every machine. */
export function seededRandom(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

/** The agent's Clock, on time that jumps from one timer to the next. */
export class VirtualClock {
  #now = START;
  /** Latest first. */
  #timers = [];

  constructor(random) {
    this.random = random;
  }

  now() {
    return this.#now;
  }

  wallTime() {
    return this.#now;
  }

  reading() {
    return { now: this.#now, lead: 0, monotonic: this.#now - START };
  }

  catchUp() {}

  at(time, callback) {
    if (time === Infinity) return () => {};
    const timer = { time, callback };
    let [low, high] = [0, this.#timers.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#timers[middle].time > time) low = middle + 1;
      else high = middle;
    }
    this.#timers.splice(low, 0, timer);
    return () => {
      timer.callback = undefined;
    };
  }

  sleep(duration) {
    return new Promise((wake) => this.at(this.#now + duration, wake));
  }

  async runUntil(end) {
    await settle();
    while (this.#timers.at(-1)?.time <= end) {
      const { time, callback } = this.#timers.pop();
      if (!callback) continue;
      this.#now = Math.max(this.#now, time);
      callback();
      await settle();
    }
    this.#now = end;
  }
}
