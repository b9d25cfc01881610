import { createAuthority } from "./issue.ts";
import { isValidAt, validityOf } from "./validity.ts";

/** A certificate authority (CA) for the webhook's server certificates. `cert` and `key` are PEM. */
export interface Authority {
  cert: string;
  /** Absent if the Secret was deleted. The certificate then stays in the caBundle until a new CA has replaced it. */
  key?: string;
  /** When it was first seen in every `caBundle`, in milliseconds since the epoch. */
  publishedAt?: number;
}

export interface RotationSchedule {
  /** How long a new authority is valid, in milliseconds. */
  lifetime: number;
  /** Milliseconds for each phase of a rotation: for API servers to trust the new CA, then for replicas to use it. */
  overlap: number;
}

/** A certificate is backdated by this much, for API servers whose clocks are behind. */
export const CLOCK_SKEW = 3_600_000;

// Leaves a third of the lifetime for somebody to notice that renewal fails.
const RENEW_AT = 2 / 3;

export function isDueForRenewal(cert: string, now: number): boolean {
  const { notBefore, notAfter } = validityOf(cert);
  return now >= notBefore + (notAfter - notBefore) * RENEW_AT;
}

function newAuthority({ lifetime }: RotationSchedule, now: number): Promise<Authority> {
  return createAuthority({ notBefore: now - CLOCK_SKEW, notAfter: now + lifetime });
}

export const bundleOf = (authorities: Authority[]): string => authorities.map(({ cert }) => cert).join("");

/**
 * Gives the authorities, oldest first, after the next step of a rotation, or the same array if no step is due. The
 * steps are: add an authority; record when it is `published` in every caBundle; two overlaps later, drop the older
 * ones. `requested` means that somebody has asked for a rotation ahead of time.
 */
export async function nextStep(
  authorities: Authority[],
  { published, requested, now }: { published: boolean; requested: boolean; now: number },
  schedule: RotationSchedule,
): Promise<Authority[]> {
  const unexpired = authorities.filter(({ cert }) => now < validityOf(cert).notAfter);
  const newest = unexpired.at(-1);
  if (requested || !newest?.key || isDueForRenewal(newest.cert, now))
    return [...unexpired, await newAuthority(schedule, now)];
  if (unexpired.length < authorities.length) return unexpired;
  if (newest.publishedAt === undefined) {
    return published ? [...unexpired.slice(0, -1), { ...newest, publishedAt: now }] : authorities;
  }
  return unexpired.length > 1 && now >= newest.publishedAt + 2 * schedule.overlap ? [newest] : authorities;
}

export function signers(authorities: Authority[], { overlap }: RotationSchedule, now: number): Signers {
  const usable = authorities.filter(
    (each): each is Required<Authority> =>
      each.key !== undefined && each.publishedAt !== undefined && isValidAt(validityOf(each.cert), now),
  );
  return { preferred: usable.findLast(({ publishedAt }) => now >= publishedAt + overlap), fallback: usable[0] };
}

interface Signers {
  /** The newest authority that has been published for a whole overlap. */
  preferred?: Required<Authority>;
  /** The oldest published authority, for a replica that has no trusted certificate, as at the first installation. */
  fallback?: Required<Authority>;
}
