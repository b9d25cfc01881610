import type { Clock } from "../base/clock.ts";
import type { RenewalSettings } from "../plan/plan.ts";

/** The time that a token, lease or certificate has. All in milliseconds. */
export interface Lifetime {
  /** As first granted, and so what a renewal asks for. */
  length: number;
  endsAt: number;
  /** When to renew it or, if it is not renewable, to replace it. */
  dueAt: number;
  renewable: boolean;
}

export interface Timing {
  clock: Clock;
  renewal: RenewalSettings;
}

// Replicas that started together drift apart by up to this share of each wait.
const JITTER = 0.15;

/** `askedAt` is when the request left, since the store's count may have begun at any time after that. */
export function firstLifetime(askedAt: number, length: number, renewable: boolean, timing: Timing): Lifetime {
  return lifetimeUntil(askedAt + length, length, renewable, timing);
}

/** A renewal that grants less than was asked for has met the maximum, and is the last. */
export function renewedLifetime({ length }: Lifetime, askedAt: number, granted: number, timing: Timing): Lifetime {
  return lifetimeUntil(askedAt + granted, length, granted >= length, timing);
}

function lifetimeUntil(endsAt: number, length: number, renewable: boolean, { clock, renewal }: Timing): Lifetime {
  // What is left serves retries, and an app that drains on the old credential. Half is the most that the app gets,
  // or a long grace period would have short leases replaced without pause.
  const margin = Math.max(length * (1 - renewal.fraction), Math.min(renewal.overlap, length / 2));
  return { length, endsAt, renewable, dueAt: endsAt - margin - (length - margin) * JITTER * clock.random() };
}

const LONGEST_PATIENCE = 60_000;

/** How long to wait for a reply: a request that hangs must leave time for more before `deadline`. */
export function patience(deadline: number | undefined, now: number, least = 2000): number {
  if (deadline === undefined || deadline <= now) return LONGEST_PATIENCE;
  return Math.min(LONGEST_PATIENCE, Math.max(least, (deadline - now) / 4));
}
