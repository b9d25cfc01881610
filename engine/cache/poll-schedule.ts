import type { Clock } from "../../base/clock.ts";

// Jitter only shortens the wait, so that a secret is never older than its refresh interval.
const JITTER = 0.15;

/** Secrets with the same interval are read together: one wake-up, and changes made together land in one swap. */
export class PollSchedule {
  readonly #clock: Clock;
  readonly #rounds = new Map<number, number>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  next(interval: number): number {
    const now = this.#clock.now();
    const planned = this.#rounds.get(interval) ?? 0;
    if (planned > now) return planned;
    const round = now + interval * (1 - JITTER * this.#clock.random());
    this.#rounds.set(interval, round);
    return round;
  }
}
