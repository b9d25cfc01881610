import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { asMimirError } from "../base/errors.ts";
import { type Log, logError } from "../base/log.ts";
import { pause } from "../base/retry.ts";
import { type KubeClient, pathOf, type Resource } from "./client.ts";
import { onStatus } from "./errors.ts";

interface Lease extends Resource {
  spec: { holderIdentity?: string; leaseDurationSeconds?: number; leaseTransitions?: number };
}

const LEASES = "apis/coordination.k8s.io/v1";

const DURATION = 30_000;
// The rest of the duration lets a request that is under way time out before another replica can lead.
const RENEW_DEADLINE = 18_000;
const RENEW_EVERY = 4000;
const CAMPAIGN_EVERY = 2000;

/** Kubernetes wants microseconds. */
const microTime = (): string => new Date().toISOString().replace("Z", "000Z");

/** Leader election on a Lease. A rival's lease is timed from when it was seen to change, so clocks need not agree. */
export class Election {
  readonly #api: KubeClient;
  readonly #lease: { namespace: string; name: string };
  readonly #log: Log;
  readonly #identity = `${hostname()}_${randomBytes(4).toString("hex")}`;
  #seen = { version: "", at: 0 };

  constructor(api: KubeClient, lease: { namespace: string; name: string }, log: Log) {
    this.#api = api;
    this.#lease = lease;
    this.#log = log;
  }

  /** Waits to become the leader, and runs `lead`, whose signal says that the lease is lost. Then gives it up. */
  async serveTerm(lead: (lost: AbortSignal) => Promise<void>, stop: AbortSignal): Promise<void> {
    let claimedAt: number | undefined;
    while (!stop.aborted && claimedAt === undefined) {
      claimedAt = await this.#claim();
      if (claimedAt === undefined) await pause(CAMPAIGN_EVERY, stop);
    }
    if (claimedAt === undefined) return;
    const term = new AbortController();
    const renewing = this.#keep(claimedAt, term);
    try {
      await lead(term.signal);
    } finally {
      term.abort();
      await renewing;
      if (stop.aborted) await this.#release().catch((error: unknown) => this.#warn(error));
    }
  }

  async #keep(claimedAt: number, term: AbortController): Promise<void> {
    const deadlineFrom = (time: number): NodeJS.Timeout =>
      setTimeout(() => term.abort(), time + RENEW_DEADLINE - performance.now());
    let deadline = deadlineFrom(claimedAt);
    for (await pause(RENEW_EVERY, term.signal); !term.signal.aborted; await pause(RENEW_EVERY, term.signal)) {
      const renewedAt = await this.#claim();
      if (renewedAt === undefined) continue;
      clearTimeout(deadline);
      deadline = deadlineFrom(renewedAt);
    }
    clearTimeout(deadline);
  }

  /** Gives the time from which the lease is ours, or undefined. */
  async #claim(): Promise<number | undefined> {
    const askedAt = performance.now();
    try {
      const lease = await this.#api.find<Lease>(this.#path);
      if (lease && this.#heldByRival(lease)) return undefined;
      const ours = lease?.spec.holderIdentity === this.#identity;
      const takeover = { acquireTime: microTime(), leaseTransitions: (lease?.spec.leaseTransitions ?? -1) + 1 };
      const claim = { holderIdentity: this.#identity, leaseDurationSeconds: DURATION / 1000, renewTime: microTime() };
      const body = {
        metadata: lease?.metadata ?? { name: this.#lease.name },
        spec: { ...(ours ? lease.spec : takeover), ...claim },
      };
      const write = lease
        ? this.#api.send("update", this.#path, body)
        : this.#api.send("create", pathOf(LEASES, "leases", this.#lease.namespace), body);
      return await write.then(() => askedAt, onStatus([409], undefined));
    } catch (error) {
      this.#warn(error);
      return undefined;
    }
  }

  #heldByRival({ metadata: { resourceVersion }, spec }: Lease): boolean {
    if (resourceVersion !== this.#seen.version) this.#seen = { version: resourceVersion, at: performance.now() };
    const expired = performance.now() > this.#seen.at + (spec.leaseDurationSeconds ?? 0) * 1000;
    return Boolean(spec.holderIdentity) && spec.holderIdentity !== this.#identity && !expired;
  }

  async #release(): Promise<void> {
    const lease = await this.#api.find<Lease>(this.#path);
    if (lease?.spec.holderIdentity !== this.#identity) return;
    await this.#api.send("update", this.#path, { ...lease, spec: { ...lease.spec, holderIdentity: "" } });
  }

  get #path(): string {
    return pathOf(LEASES, "leases", this.#lease.namespace, this.#lease.name);
  }

  #warn(error: unknown): void {
    logError(this.#log, asMimirError(error, "leader election"), "warn");
  }
}
