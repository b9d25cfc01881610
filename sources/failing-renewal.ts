import type { Lifetime, Timing } from "./lifetime.ts";

// Renewals are retried for this long even at the cost of the app's overlap, so that a blip replaces nothing.
const LEAST_RETRY_TIME = 5000;

// A role may be meant to renew nothing. Waiting longer for its policy to change would only leave less time to outlast
// an outage, and fill an audit log.
const LONGEST_DENIAL = 90_000;

const LEAST_PAUSE = 500;

/**
 * From when a renewal that fails is followed by a replacement: halfway from the time that it fell due to the end,
 * or sooner where the app needs the rest to change over.
 */
function replacementTime({ dueAt, endsAt }: Lifetime, { renewal }: Timing): number {
  return Math.min((dueAt + endsAt) / 2, Math.max(dueAt + LEAST_RETRY_TIME, endsAt - renewal.overlap));
}

/** The same after a policy has refused the renewal. */
function replacementTimeAfterDenial(lifetime: Lifetime, timing: Timing): number {
  return Math.min(lifetime.dueAt + LONGEST_DENIAL, replacementTime(lifetime, timing));
}

/** Whether to stop retrying a renewal that has just failed, and replace the credential. */
export function isTimeToReplace(lifetime: Lifetime, timing: Timing, { denied }: { denied: boolean }): boolean {
  const replaceAt = denied ? replacementTimeAfterDenial(lifetime, timing) : replacementTime(lifetime, timing);
  return timing.clock.now() >= replaceAt;
}

/** When to ask again after a policy has refused a renewal. The pauses double. */
export function retryAfterDenial(lifetime: Lifetime, timing: Timing): number {
  const now = timing.clock.now();
  const pause = Math.max(LEAST_PAUSE, now - lifetime.dueAt) * (1 + timing.clock.random() / 2);
  return Math.min(now + pause, replacementTimeAfterDenial(lifetime, timing));
}

/** No backoff may sleep through the time to renew or the time to replace. Infinity once both have passed. */
export function latestRetry(lifetime: Lifetime | undefined, timing: Timing): number {
  const times = lifetime ? [lifetime.dueAt, ...(lifetime.renewable ? [replacementTime(lifetime, timing)] : [])] : [];
  return times.find((time) => time > timing.clock.now()) ?? Infinity;
}
