import type { Clock } from "../base/clock.ts";
import type { MimirError } from "../base/errors.ts";

// By default the API server keeps an Event for an hour.
const REPEAT_WARNING = 30 * 60_000;
const RETRY_WARNING = 30_000;

/** Tells of one lasting problem: when it begins or changes, and again before the API server forgets the Event. */
export class LastingWarning {
  readonly #send: (error: MimirError) => Promise<boolean>;
  readonly #clock: Clock;
  #last?: { message: string; repeatAt: number };

  /** `send` gives false if the Event was not written. */
  constructor(send: (error: MimirError) => Promise<boolean>, clock: Clock) {
    this.#send = send;
    this.#clock = clock;
  }

  get active(): boolean {
    return this.#last !== undefined;
  }

  /** When `raise` would next send the same problem again. */
  get dueAt(): number {
    return this.#last?.repeatAt ?? Infinity;
  }

  /** For a problem of which an earlier process has told. */
  resume(message: string): void {
    this.#last ??= { message, repeatAt: this.#clock.now() + REPEAT_WARNING };
  }

  async raise(error: MimirError): Promise<void> {
    const now = this.#clock.now();
    if (error.message === this.#last?.message && now < this.#last.repeatAt) return;
    const last = { message: error.message, repeatAt: now + REPEAT_WARNING };
    this.#last = last;
    if (!(await this.#send(error))) last.repeatAt = now + RETRY_WARNING;
  }

  clear(): void {
    this.#last = undefined;
  }
}
