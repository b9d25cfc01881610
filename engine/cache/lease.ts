import type { MimirError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { type Lifetime, renewedLifetime, requestTimeout, type Timing } from "../../sources/lifetime.ts";
import type { Credential, LeaseHandle, Login } from "../../sources/source.ts";
import { failedWith, SourceError } from "../../sources/source-error.ts";

export interface LeaseDependencies extends Timing {
  log: Log;
}

export interface LeaseOrigin {
  /** What logs call it. */
  label: string;
  /** Absent for a credential that can only be replaced, such as a certificate. */
  handle?: LeaseHandle;
  /** The login that issued it. */
  login?: Login;
}

const LONGEST_TIMEOUT = 15_000;

/** Keeps one issued credential alive for as long as its source allows, and says when another is needed. */
export class Lease {
  readonly #origin: LeaseOrigin;
  readonly #dependencies: LeaseDependencies;
  /** A new object after each change. */
  credential: Credential;

  constructor(credential: Credential, origin: LeaseOrigin, dependencies: LeaseDependencies) {
    this.credential = credential;
    this.#origin = origin;
    this.#dependencies = dependencies;
  }

  /** The earlier of its own end and its login's. */
  get endsAt(): number {
    const { lifetime, loginSerial } = this.credential;
    const loginEnd = loginSerial === undefined ? undefined : this.#origin.login?.endOf(loginSerial);
    return Math.min(lifetime?.endsAt ?? Infinity, loginEnd ?? Infinity);
  }

  get dueAt(): number {
    return this.#loginReplaced() ? 0 : (this.credential.lifetime?.dueAt ?? Infinity);
  }

  /** Whether the source can be asked if it was revoked. */
  get checkable(): boolean {
    return this.#origin.handle !== undefined;
  }

  /**
   * Renews it if that is due, and otherwise checks it. False means that it is time for a new one; the old one is left
   * to run out. Rejects in an outage: the caller then tries again, and says how many attempts have failed and why.
   */
  async keep(failures = 0, lastError?: MimirError): Promise<boolean> {
    const { lifetime } = this.credential;
    const { handle } = this.#origin;
    const now = this.#dependencies.clock.now();
    if (this.#loginReplaced() || this.endsAt <= now) return false;
    const timeout = Math.min(LONGEST_TIMEOUT, requestTimeout(this.endsAt, now));
    if (!lifetime || now < lifetime.dueAt) return !handle || this.#check(handle, timeout);
    // A source that is up, but fails each renewal with an internal error, may still issue. So try both, in turn.
    const renewalsBroken = failures >= 2 && lastError instanceof SourceError && lastError.status === 500;
    if (!handle || !lifetime.renewable || (renewalsBroken && failures % 2 === 0)) return false;
    return this.#renew(handle, lifetime, timeout);
  }

  #loginReplaced(): boolean {
    const { loginSerial } = this.credential;
    return loginSerial !== undefined && this.#origin.login?.isCurrent(loginSerial) === false;
  }

  async #renew(handle: LeaseHandle, lifetime: Lifetime, timeout: number): Promise<boolean> {
    const { clock, log } = this.#dependencies;
    const path = this.#origin.label;
    const askedAt = clock.now();
    try {
      const granted = await handle.renew(lifetime.length, timeout);
      if (granted === undefined) return false;
      this.credential = {
        ...this.credential,
        lifetime: renewedLifetime(lifetime, askedAt, granted, this.#dependencies),
      };
      log.debug({ path, seconds: granted / 1000 }, "lease renewed");
    } catch (error) {
      if (!failedWith(error, "denied", "rejected", "missing") || error.status === undefined) throw error;
      log.warn({ path, status: error.status }, "the store will not renew the lease, so it is replaced");
      this.credential = { ...this.credential, lifetime: { ...lifetime, renewable: false } };
    }
    return this.dueAt > clock.now();
  }

  async #check(handle: LeaseHandle, timeout: number): Promise<boolean> {
    if (await handle.check(timeout)) return !this.#loginReplaced();
    const { clock, log } = this.#dependencies;
    log.warn({ path: this.#origin.label }, "the lease was revoked, so it is replaced");
    const now = clock.now();
    this.credential = { ...this.credential, lifetime: { length: 0, endsAt: now, dueAt: now, renewable: false } };
    return false;
  }
}
