import { createAuthority } from "./issue.ts";
import { isValidAt, validityOf } from "./validity.ts";

export interface Authority {
  cert: string;
  /** Absent when the key was lost with the Secret, and the certificate is only trusted a while longer. */
  key?: string;
  /** When it was first seen in every `caBundle`, in milliseconds since the epoch. */
  publishedAt?: number;
}

export interface Schedule {
  /** Of an authority, in milliseconds. */
  lifetime: number;
  /** How long every API server, and then every replica, is given to catch up with a step of a rotation. */
  overlap: number;
}

/** A certificate is backdated by this much, for API servers whose clocks are behind. */
export const CLOCK_SKEW = 3_600_000;

// Leaves a third of the lifetime for somebody to notice that renewal fails.
const RENEW_AT = 2 / 3;

export function isDue(cert: string, now: number): boolean {
  const { notBefore, notAfter } = validityOf(cert);
  return now >= notBefore + (notAfter - notBefore) * RENEW_AT;
}

function newAuthority({ lifetime }: Schedule, now: number): Promise<Authority> {
  return createAuthority({ notBefore: now - CLOCK_SKEW, notAfter: now + lifetime });
}

export const bundleOf = (authorities: Authority[]): string => authorities.map(({ cert }) => cert).join("");

/**
 * The list of authorities, oldest first, after whichever step is due; the same list if none is. A rotation adds an
 * authority, notes when it is published, and drops the older ones two overlaps later: one for the API servers to
 * trust it, one for the replicas to move to it.
 */
export async function nextStep(
  authorities: Authority[],
  { published, requested, now }: { published: boolean; requested: boolean; now: number },
  schedule: Schedule,
): Promise<Authority[]> {
  const alive = authorities.filter(({ cert }) => now < validityOf(cert).notAfter);
  const newest = alive.at(-1);
  if (requested || !newest?.key || isDue(newest.cert, now)) return [...alive, await newAuthority(schedule, now)];
  if (alive.length < authorities.length) return alive;
  if (newest.publishedAt === undefined) {
    return published ? [...alive.slice(0, -1), { ...newest, publishedAt: now }] : authorities;
  }
  return alive.length > 1 && now >= newest.publishedAt + 2 * schedule.overlap ? [newest] : authorities;
}

export function signers(authorities: Authority[], { overlap }: Schedule, now: number): Signers {
  const able = authorities.filter(
    (each): each is Required<Authority> =>
      each.key !== undefined && each.publishedAt !== undefined && isValidAt(validityOf(each.cert), now),
  );
  return { settled: able.findLast(({ publishedAt }) => now >= publishedAt + overlap), fallback: able[0] };
}

interface Signers {
  /** The newest authority that has been published for a whole overlap. */
  settled?: Required<Authority>;
  /** For a replica that has nothing to serve meanwhile, as at the first installation. */
  fallback?: Required<Authority>;
}
