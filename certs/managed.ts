import { asMimirError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { issueServerCertificate } from "./issue.ts";
import { type Authority, CLOCK_SKEW, isDueForRenewal, type RotationSchedule, signers } from "./rotation.ts";
import { reconcileOnce, type SharedRecords } from "./shared-authority.ts";
import { type CertificateSource, PairHolder } from "./source.ts";
import { validityOf } from "./validity.ts";

export interface ManagedOptions {
  records: SharedRecords;
  /** The DNS names by which the API server reaches the webhook. */
  names: string[];
  schedule: RotationSchedule;
  log: Log;
  now?: () => number;
}

const LEAF_LIFETIME = 7 * 86_400_000;

// A first installation takes four steps. The cap prevents an endless loop if something else overwrites the caBundle.
const MAX_STEPS = 6;

// Also the longest time for which a caBundle that somebody has overwritten stays wrong.
const POLL_MS = 5000;
const POLL_UNTIL_READY_MS = 1000;

/** One replica's certificate, signed by the shared authority. Its key never leaves this process. */
export class ManagedCertificate extends PairHolder implements CertificateSource {
  readonly #options: Required<ManagedOptions>;
  #authorities: Authority[] = [];
  /** The certificate of the authority that signed the pair being served. */
  #issuer: string | undefined;
  #lastError: string | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(options: ManagedOptions) {
    super();
    this.#options = { now: Date.now, ...options };
  }

  /** Refreshes now, and then until closed. */
  start(): this {
    void this.refresh().then(() => {
      const pause = this.current() ? Math.min(POLL_MS, this.#options.schedule.overlap / 5) : POLL_UNTIL_READY_MS;
      if (!this.#closed) this.#timer = setTimeout(() => this.start(), pause).unref();
    });
    return this;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  /** Never rejects. While the API server is unreachable, the certificate is renewed from the authority last seen. */
  async refresh(): Promise<void> {
    const failure = await this.#reconcileAuthorities().catch((error: unknown) => error);
    this.#logIfChanged((await this.#renewIfDue().catch((error: unknown) => error)) ?? failure);
  }

  async #reconcileAuthorities(): Promise<void> {
    const { records, schedule, now, log } = this.#options;
    for (let step = 0; step < MAX_STEPS && !this.#closed; step++) {
      const { authorities, converged } = await reconcileOnce(records, schedule, now(), log);
      this.#authorities = authorities;
      if (converged) return;
    }
  }

  async #renewIfDue(): Promise<void> {
    const { names, schedule, log } = this.#options;
    const now = this.#options.now();
    const served = this.current()?.cert;
    const ends = served ? validityOf(served).notAfter : 0;
    const trusted = now < ends && this.#authorities.some(({ cert }) => cert === this.#issuer);
    const { preferred, fallback } = signers(this.#authorities, schedule, now);
    const signer = preferred ?? (trusted ? undefined : fallback);
    if (!signer) return;
    const notAfter = Math.min(now + LEAF_LIFETIME, validityOf(signer.cert).notAfter);
    const due = served === undefined || (isDueForRenewal(served, now) && notAfter > ends);
    if (signer.cert === this.#issuer && !due) return;
    const pair = await issueServerCertificate(signer, names, { notBefore: now - CLOCK_SKEW, notAfter });
    this.#issuer = signer.cert;
    this.replace(pair);
    log.info({ expires: new Date(notAfter).toISOString() }, "issued a server certificate");
  }

  #logIfChanged(failure: unknown): void {
    const { log } = this.#options;
    const error = failure === undefined ? undefined : asMimirError(failure, "certificate");
    if (error?.message === this.#lastError) return;
    this.#lastError = error?.message;
    if (error) log.error({ code: error.code }, error.message);
    else log.info({}, "the certificate is managed again");
  }
}
