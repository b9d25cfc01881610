import type { Clock } from "./clock.ts";

/** The one timer that a loop sleeps on. Anything may bring the wake-up forward, also while the loop is awake. */
export class Alarm {
  readonly #clock: Clock;
  #time = Number.POSITIVE_INFINITY;
  #cancel?: () => void;
  #wake?: () => void;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  ringBy(time: number): void {
    if (time >= this.#time) return;
    this.#time = time;
    this.#arm();
  }

  sleepUntil(time: number): Promise<void> {
    return new Promise((wake) => {
      this.#wake = wake;
      this.#time = Math.min(this.#time, time);
      this.#arm();
    });
  }

  #arm(): void {
    if (!this.#wake) return;
    this.#cancel?.();
    if (this.#time <= this.#clock.now()) this.#ring();
    else this.#cancel = this.#clock.at(this.#time, () => this.#ring());
  }

  #ring(): void {
    const wake = this.#wake;
    this.#wake = this.#cancel = undefined;
    this.#time = Number.POSITIVE_INFINITY;
    wake?.();
  }
}
