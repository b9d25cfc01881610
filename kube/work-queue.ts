import { setImmediate } from "node:timers/promises";
import { Backoff } from "../base/backoff.ts";
import { systemClock as clock } from "../base/clock.ts";
import { FairQueue } from "../base/fair-queue.ts";

/** Gives the time at which to run it again, if any. A job that rejects is retried with exponential backoff. */
export type Job = () => Promise<number | undefined>;

/** Controls one job. It never runs twice at once: all calls of `run` during a run lead to one more run after it. */
export interface Trigger {
  run(): void;
  /** Prevents further runs, and resolves once the current one has ended. */
  cancel(): Promise<void>;
}

const MAX_BACKOFF = 30_000;

/** Runs jobs on demand, at most `total` at a time and `each` of one namespace's. Namespaces take turns. */
export class WorkQueue {
  readonly #turns: FairQueue;

  constructor(concurrency: { total: number; each: number }) {
    this.#turns = new FairQueue(concurrency);
  }

  add(namespace: string, job: Job): Trigger {
    const backoff = new Backoff(clock);
    let [requested, queued, cancelled] = [false, false, false];
    let running: Promise<void> | undefined;
    let cancelTimer = (): void => {};
    const work = async (): Promise<void> => {
      requested = false;
      cancelTimer();
      let next: number | undefined;
      try {
        next = await job();
        backoff.reset();
      } catch {
        backoff.fail({ cap: MAX_BACKOFF });
        next = backoff.retryAt;
      }
      if (!cancelled && next !== undefined && next < Infinity) cancelTimer = clock.at(next, run);
    };
    const run = (): void => {
      requested = true;
      if (queued || cancelled) return;
      queued = true;
      // It never starts within the call of `run`, whose caller may still be changing or constructing what the job reads.
      void this.#turns.run(namespace, async () => {
        // A job that needs no request would otherwise follow the last with no pause for timers and other requests.
        await setImmediate();
        running = cancelled ? undefined : work();
        await running;
        queued = false;
        if (requested) run();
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
