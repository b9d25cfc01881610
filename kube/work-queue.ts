import { Backoff } from "../base/backoff.ts";
import { systemClock as clock } from "../base/clock.ts";
import { Semaphore } from "../base/semaphore.ts";

/** Gives the time at which it wants to run again, if any. A rejection is retried, with growing pauses. */
export type Job = () => Promise<number | undefined>;

/** A job that is asked for any number of times, and never runs twice at once. */
export interface Trigger {
  run(): void;
  /** Resolves once a run under way has ended. No other follows. */
  cancel(): Promise<void>;
}

const LONGEST_PAUSE = 30_000;

export class WorkQueue {
  readonly #lane: Semaphore;

  constructor(width: number) {
    this.#lane = new Semaphore(width);
  }

  add(job: Job): Trigger {
    const backoff = new Backoff(clock);
    let [wanted, queued, cancelled] = [false, false, false];
    let running: Promise<void> | undefined;
    let cancelTimer = (): void => {};
    const work = async (): Promise<void> => {
      wanted = false;
      cancelTimer();
      let next: number | undefined;
      try {
        next = await job();
        backoff.reset();
      } catch {
        backoff.fail({ cap: LONGEST_PAUSE });
        next = backoff.retryAt;
      }
      if (!cancelled && next !== undefined && next < Infinity) cancelTimer = clock.at(next, run);
    };
    const run = (): void => {
      wanted = true;
      if (queued || cancelled) return;
      queued = true;
      void this.#lane.run(async () => {
        // The caller may be in the middle of a change, or of this very job's set-up.
        await undefined;
        running = cancelled ? undefined : work();
        await running;
        queued = false;
        if (wanted) run();
      });
    };
    const cancel = async (): Promise<void> => {
      cancelled = true;
      cancelTimer();
      await running;
    };
    return { run, cancel };
  }
}
