import type { MimirError } from "../../base/errors.ts";
import { type Lifetime, patience, renewedLifetime } from "../../sources/lifetime.ts";
import { failedWith, SourceError } from "../../sources/source-error.ts";
import type { Call } from "../../sources/vault/client.ts";
import type { Credential } from "../../sources/vault/refresh-policy.ts";
import type { CacheDependencies } from "./cache-entry.ts";

const LEASE_TIMEOUT = 15_000;

/** Keeps one issued credential alive for as long as the store allows, and says when another is needed. */
export class Lease {
  readonly #path: string;
  readonly #keeping: CacheDependencies;
  /** A new object after each change. */
  credential: Credential;

  constructor(credential: Credential, path: string, keeping: CacheDependencies) {
    this.credential = credential;
    this.#path = path;
    this.#keeping = keeping;
  }

  /** The earlier of its own end and its token's. */
  get endsAt(): number {
    const { term, parent } = this.credential;
    return Math.min(term?.endsAt ?? Infinity, parent === undefined ? Infinity : this.#keeping.session.endOf(parent));
  }

  get dueAt(): number {
    return this.#orphaned() ? 0 : (this.credential.term?.dueAt ?? Infinity);
  }

  /** Renews or checks it. False means that it is time for a new one; the old one is left to run out by itself. */
  async keep(failures: number, lastError: MimirError | undefined): Promise<boolean> {
    const { term, leaseId } = this.credential;
    const now = this.#keeping.clock.now();
    if (this.#orphaned() || this.endsAt <= now) return false;
    if (!term || now < term.dueAt) return leaseId === undefined || this.#check(leaseId);
    // An engine that keeps failing renewals may still issue.
    const engineFails = failures >= 2 && lastError instanceof SourceError && lastError.status === 500;
    if (leaseId === undefined || !term.renewable || (engineFails && failures % 2 === 0)) return false;
    return this.#renew(leaseId, term);
  }

  #orphaned(): boolean {
    const { parent } = this.credential;
    return parent !== undefined && !this.#keeping.session.isCurrent(parent);
  }

  async #renew(leaseId: string, term: Lifetime): Promise<boolean> {
    const { store, clock, log } = this.#keeping;
    const askedAt = clock.now();
    try {
      const granted = await this.#call((call) => store.renewLease(leaseId, term.length, call));
      if (granted === undefined) return false;
      this.credential = { ...this.credential, term: renewedLifetime(term, askedAt, granted, this.#keeping) };
      log.debug({ path: this.#path, seconds: granted / 1000 }, "lease renewed");
    } catch (error) {
      if (!failedWith(error, "denied", "rejected", "missing") || error.status === undefined) throw error;
      log.warn({ path: this.#path, status: error.status }, "the store will not renew the lease, so it is replaced");
      this.credential = { ...this.credential, term: { ...term, renewable: false } };
    }
    return this.dueAt > clock.now();
  }

  async #check(leaseId: string): Promise<boolean> {
    const { store, clock, log } = this.#keeping;
    try {
      await this.#call((call) => store.checkLease(leaseId, call));
    } catch (error) {
      // A role may not be allowed to look. The refusal has at least shown that the token lives.
      if (failedWith(error, "denied", "missing")) return !this.#orphaned();
      if (!failedWith(error, "rejected") || error.status !== 400) throw error;
      log.warn({ path: this.#path }, "the lease was revoked, so it is replaced");
      const now = clock.now();
      this.credential = { ...this.credential, term: { length: 0, endsAt: now, dueAt: now, renewable: false } };
      return false;
    }
    return !this.#orphaned();
  }

  /** Undefined if the lease's token turns out to be dead. */
  #call<Result>(request: (call: Call) => Promise<Result>): Promise<Result | undefined> {
    const { session, clock } = this.#keeping;
    const timeout = Math.min(LEASE_TIMEOUT, patience(this.endsAt, clock.now()));
    return session.use(async ({ value }) => (this.#orphaned() ? undefined : request({ token: value, timeout })));
  }
}
