import { type Clock, leadOf } from "../base/clock.ts";
import { MimirError } from "../base/errors.ts";
import { credentialEnded } from "../controller/credential-end.ts";
import { ReportedError } from "../controller/reported-error.ts";
import type { SecretCache } from "../engine/cache/secret-cache.ts";
import type { FileHealth } from "../engine/health.ts";
import type { StoredOutput } from "../engine/state/stored-state.ts";
import type { ServedCredential } from "./stored-record.ts";

// A failure that passes sooner is not worth an Event.
const LASTING = 60_000;
// Longer than the driver's default of two minutes between polls.
const ONE_POLL = 150_000;

/**
 * Finds what is wrong with a volume that a pod has mounted. The driver cannot tell: it gets the last good files whatever
 * fails, and with rotation off it never asks again. So this follows the credentials that the driver was last given.
 */
export class VolumeAlerts {
  readonly #clock: Clock;
  #failingSince?: number;
  #mounts = 0;
  /** The first release did not record what it served. */
  readonly #assumeServed: boolean;
  /** Absent until the first mount. A new array after each change. */
  served?: ServedCredential[];

  constructor({ served, hasFiles }: { served?: ServedCredential[]; hasFiles: boolean }, clock: Clock) {
    this.served = served;
    this.#assumeServed = !served && hasFiles;
    this.#clock = clock;
  }

  noteServed(cache: SecretCache, outputs: StoredOutput[]): void {
    // While rendering fails or lags, the files hold an earlier version than the cache does.
    const earlier = new Map(outputs.flatMap(({ basis }) => basis));
    const served = credentialsIn(cache).flatMap((credential) => {
      const version = earlier.get(credential.key);
      if (version === null) return credential;
      return this.served?.filter(({ key, revision }) => key === credential.key && revision === version?.revision) ?? [];
    });
    this.#mounts++;
    this.#set(served);
  }

  /** Call it after each round of work. */
  update(cache: SecretCache, health: FileHealth | undefined): void {
    const now = this.#clock.now();
    this.#failingSince = health?.error ? (this.#failingSince ?? now) : undefined;
    if (this.#assumeServed) this.served ??= credentialsIn(cache);
    if (!this.served) return;
    const current = new Map(credentialsIn(cache).map((credential) => [credential.key, credential]));
    const follow = (old: ServedCredential): ServedCredential => {
      const { key, revision, endsAt = Infinity } = old;
      const credential = current.get(key);
      if (credential?.revision === revision) return credential;
      // It may have been replaced for being revoked or rotated. A driver that polls will have the new one in time.
      return this.#mounts > 1 && endsAt < Infinity ? old : { ...old, endsAt: Math.min(endsAt, now + ONE_POLL) };
    };
    this.#set(this.served.map(follow));
  }

  problem(health: FileHealth | undefined): MimirError | undefined {
    if (!this.served) return undefined;
    const now = this.#clock.now();
    const { error, expiresAt = Infinity } = health ?? {};
    const ended = this.served.some(({ endsAt = Infinity }) => endsAt <= now);
    if (error && (ended || expiresAt + leadOf(this.#clock) <= now)) return credentialEnded("CSI volume", error);
    if (ended) return notFetched();
    return error && now >= (this.#failingSince ?? now) + LASTING ? new ReportedError(error) : undefined;
  }

  #set(served: ServedCredential[]): void {
    if (JSON.stringify(served) !== JSON.stringify(this.served)) this.served = served;
  }
}

function credentialsIn({ entries }: SecretCache): ServedCredential[] {
  return [...entries.values()].flatMap(({ key, cached, endsAt }) =>
    cached?.version.credential
      ? { key, revision: cached.version.revision, endsAt: endsAt < Infinity ? endsAt : undefined }
      : [],
  );
}

function notFetched(): MimirError {
  return new MimirError({
    code: "MIMIR_CREDENTIAL_EXPIRED",
    place: "CSI volume",
    reason: "A credential in it has ended or is no longer renewed, and the driver has not fetched a new one.",
    remedy:
      "Replace the pod. Install the driver with enableSecretRotation=true, and a rotationPollInterval under half of the credential's lifetime.",
  });
}
