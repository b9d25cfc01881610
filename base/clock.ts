/** Time and randomness, injected so that days of leases run in milliseconds under test. */
export interface Clock {
  /** Milliseconds since 1970, since deadlines pass from one process to the next. */
  now(): number;
  /** Calls back once `time` has come. Gives the function that cancels it. */
  at(time: number, callback: () => void): () => void;
  /** From 0 up to 1. */
  random(): number;
}

// Long waits are made in steps, since timers stand still while a machine is suspended, and overflow after 24 days.
const LONGEST_TIMER = 60_000;

export const systemClock: Clock = {
  now: Date.now,
  random: Math.random,
  at(time, callback) {
    let timer: NodeJS.Timeout;
    const arm = (): void => {
      timer = setTimeout(ring, Math.max(0, Math.min(time - Date.now(), LONGEST_TIMER)));
    };
    const ring = (): void => (Date.now() < time ? arm() : callback());
    arm();
    return () => clearTimeout(timer);
  },
};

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
