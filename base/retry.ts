import { setTimeout as sleep } from "node:timers/promises";
import { Backoff } from "./backoff.ts";
import { systemClock } from "./clock.ts";
import { asMimirError } from "./errors.ts";
import type { Log } from "./log.ts";
import { logError } from "./log.ts";

/** Ends early, and quietly, on `stop`. */
export function pause(milliseconds: number, stop: AbortSignal): Promise<void> {
  return sleep(Math.max(0, milliseconds), undefined, { signal: stop }).catch(() => {});
}

/** Tries until it works, and logs each failure. False if it was stopped first. */
export async function retryUntilStopped(task: () => Promise<void>, log: Log, stop: AbortSignal): Promise<boolean> {
  const backoff = new Backoff(systemClock);
  while (!stop.aborted) {
    try {
      await task();
      return true;
    } catch (error) {
      logError(log, asMimirError(error, "Kubernetes"), "warn");
      backoff.fail({ cap: 15_000 });
      await pause(backoff.retryAt - systemClock.now(), stop);
    }
  }
  return false;
}
