import { setTimeout as sleep } from "node:timers/promises";
import { Alarm } from "./alarm.ts";
import { Backoff } from "./backoff.ts";
import { type Clock, systemClock } from "./clock.ts";
import { type Log, logWarning } from "./log.ts";

/** Ends early, and quietly, on `stop`. Without a `clock` it uses Node's timers. */
export async function pause(milliseconds: number, stop: AbortSignal, clock?: Clock): Promise<void> {
  if (!clock) return sleep(Math.max(0, milliseconds), undefined, { signal: stop }).catch(() => {});
  const alarm = new Alarm(clock);
  const wake = (): void => alarm.ringBy(0);
  stop.addEventListener("abort", wake);
  if (!stop.aborted) await alarm.sleepUntil(clock.now() + milliseconds);
  stop.removeEventListener("abort", wake);
}

/** Tries until it works, and logs each failure. False if it was stopped first. */
export async function retryUntilStopped(task: () => Promise<void>, log: Log, stop: AbortSignal): Promise<boolean> {
  const backoff = new Backoff(systemClock);
  while (!stop.aborted) {
    try {
      await task();
      return true;
    } catch (error) {
      logWarning(log, error, "Kubernetes");
      backoff.fail({ cap: 15_000 });
      await pause(backoff.retryAt - systemClock.now(), stop);
    }
  }
  return false;
}
