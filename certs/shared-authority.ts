import type { Log } from "../base/log.ts";
import { type Authority, bundleOf, nextStep, type Schedule } from "./rotation.ts";
import { authoritiesIn, decodeAuthorities, encodeAuthorities, type SecretData } from "./secret-format.ts";

/** A webhook configuration, as it was read. */
export interface Registration {
  /** The `caBundle` of each of its webhooks, as PEM. */
  bundles: string[];
  /** Sets them all. False, with nothing written, if the configuration has changed since it was read. */
  publish(bundle: string): Promise<boolean>;
}

/** The replicas' Secret, as it was read. */
export interface SharedSecret {
  data: SecretData;
  /** Whether somebody has asked for a rotation. */
  rotationRequested: boolean;
  /** Also clears the request. False, with nothing written, if the Secret has changed since it was read. */
  write(data: SecretData): Promise<boolean>;
}

/** What the replicas share through the API server. */
export interface SharedRecords {
  /** Names the Secret in errors. */
  place: string;
  /** The Secret, which is made empty if absent, is read after the registrations. */
  read(): Promise<{ registrations: Registration[]; secret: SharedSecret }>;
}

export interface Progress {
  authorities: Authority[];
  /** False when something was written, or another replica wrote first, so there may be more to do at once. */
  atRest: boolean;
}

/**
 * Takes the Secret and every `caBundle` one step towards where they should be. There is no leader: each write is a
 * compare-and-swap. Since the Secret is read last, a slow replica cannot put an older bundle over a newer one.
 */
export async function advance(records: SharedRecords, schedule: Schedule, now: number, log: Log): Promise<Progress> {
  const { registrations, secret } = await records.read();
  const stored = decodeAuthorities(secret.data, records.place);
  // When the Secret has been deleted, replicas still serve what the bundle vouches for.
  const authorities = stored.length > 0 ? stored : authoritiesIn(registrations[0]?.bundles[0] ?? "");
  const bundle = bundleOf(authorities);
  const stale = registrations.filter(({ bundles }) => bundles.some((each) => each !== bundle));
  const facts = { published: stale.length === 0, requested: secret.rotationRequested, now };
  const next = await nextStep(authorities, facts, schedule);
  if (next !== authorities) {
    if (await secret.write(encodeAuthorities(next)))
      log.info({ authorities: next.length }, describe(authorities, next));
    return { authorities, atRest: false };
  }
  for (const registration of stale) {
    if (await registration.publish(bundle)) log.info({ authorities: authorities.length }, "wrote the caBundle");
  }
  return { authorities, atRest: stale.length === 0 };
}

function describe(before: Authority[], after: Authority[]): string {
  if (!before.some(({ cert }) => cert === after.at(-1)?.cert)) return "made a new certificate authority";
  return after.length < before.length ? "dropped an old certificate authority" : "the new authority is published";
}
