import { asMimirError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { issueServerCertificate } from "./issue.ts";
import { type Authority, CLOCK_SKEW, isDue, type Schedule, signers } from "./rotation.ts";
import { advance, type SharedRecords } from "./shared-authority.ts";
import { type CertificateSource, PairHolder } from "./source.ts";
import { validityOf } from "./validity.ts";

export interface ManagedOptions {
  records: SharedRecords;
  /** What the API server calls the webhook. */
  names: string[];
  schedule: Schedule;
  log: Log;
  now?: () => number;
}

const LEAF_LIFETIME = 7 * 86_400_000;

// A first installation takes four steps. The cap ends a fight with anything else that writes the caBundle.
const MOST_STEPS = 6;

// The longest that a wiped caBundle stays wrong.
const POLL_MS = 5000;
const POLL_UNTIL_READY_MS = 1000;

/** One replica's certificate, signed by the shared authority. Its key never leaves this process. */
export class ManagedCertificate extends PairHolder implements CertificateSource {
  readonly #options: Required<ManagedOptions>;
  #authorities: Authority[] = [];
  #issuer: string | undefined;
  #complaint: string | undefined;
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

  /** Never rejects. While the API server is away, the certificate is renewed from the authority last seen. */
  async refresh(): Promise<void> {
    const failure = await this.#catchUp().catch((error: unknown) => error);
    this.#report((await this.#renew().catch((error: unknown) => error)) ?? failure);
  }

  async #catchUp(): Promise<void> {
    const { records, schedule, now, log } = this.#options;
    for (let step = 0; step < MOST_STEPS && !this.#closed; step++) {
      const { authorities, atRest } = await advance(records, schedule, now(), log);
      this.#authorities = authorities;
      if (atRest) return;
    }
  }

  async #renew(): Promise<void> {
    const { names, schedule, log } = this.#options;
    const now = this.#options.now();
    const served = this.current()?.cert;
    const ends = served ? validityOf(served).notAfter : 0;
    const trusted = now < ends && this.#authorities.some(({ cert }) => cert === this.#issuer);
    const { settled, fallback } = signers(this.#authorities, schedule, now);
    const signer = settled ?? (trusted ? undefined : fallback);
    if (!signer) return;
    const notAfter = Math.min(now + LEAF_LIFETIME, validityOf(signer.cert).notAfter);
    const due = served === undefined || (isDue(served, now) && notAfter > ends);
    if (signer.cert === this.#issuer && !due) return;
    const pair = await issueServerCertificate(signer, names, { notBefore: now - CLOCK_SKEW, notAfter });
    this.#issuer = signer.cert;
    this.replace(pair);
    log.info({ expires: new Date(notAfter).toISOString() }, "issued a server certificate");
  }

  #report(failure: unknown): void {
    const { log } = this.#options;
    const error = failure === undefined ? undefined : asMimirError(failure, "certificate");
    if (error?.message === this.#complaint) return;
    this.#complaint = error?.message;
    if (error) log.error({ code: error.code }, error.message);
    else log.info({}, "the certificate is managed again");
  }
}
