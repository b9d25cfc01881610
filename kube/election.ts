import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { type Log, logWarning } from "../base/log.ts";
import { pause } from "../base/retry.ts";
import { type KubeClient, pathOf, type Resource } from "./client.ts";
import { onStatus } from "./errors.ts";

interface Lease extends Resource {
  spec: { holderIdentity?: string; leaseDurationSeconds?: number; leaseTransitions?: number };
}

const LEASES = "apis/coordination.k8s.io/v1";

const LEASE_SECONDS = 30;
// The leader gives up 12 s before its Lease ends, so that its last request times out before another replica leads.
const RENEW_DEADLINE = 18_000;
const RENEW_PERIOD = 4000;
const RETRY_PERIOD = 2000;

/** The current time as a Kubernetes MicroTime, which must have six decimal places. */
const microTime = (): string => new Date().toISOString().replace("Z", "000Z");

/** Leader election on a Lease. Another replica's Lease is timed from when we saw it change, so clocks may differ. */
export class LeaderElection {
  readonly #api: KubeClient;
  readonly #lease: { namespace: string; name: string };
  readonly #log: Log;
  readonly #identity = `${hostname()}_${randomBytes(4).toString("hex")}`;
  #observed = { version: "", at: 0 };

  constructor(api: KubeClient, lease: { namespace: string; name: string }, log: Log) {
    this.#api = api;
    this.#lease = lease;
    this.#log = log;
  }

  /** Waits to become the leader and runs `lead`, whose signal aborts if the Lease is lost. On `stop`, releases it. */
  async runAsLeader(lead: (lost: AbortSignal) => Promise<void>, stop: AbortSignal): Promise<void> {
    let acquiredAt: number | undefined;
    while (!stop.aborted && acquiredAt === undefined) {
      acquiredAt = await this.#tryAcquireOrRenew();
      if (acquiredAt === undefined) await pause(RETRY_PERIOD, stop);
    }
    if (acquiredAt === undefined) return;
    const term = new AbortController();
    const renewing = this.#keepRenewing(acquiredAt, term);
    try {
      await lead(term.signal);
    } finally {
      term.abort();
      await renewing;
      if (stop.aborted)
        await this.#release().catch((error: unknown) => logWarning(this.#log, error, "leader election"));
    }
  }

  async #keepRenewing(acquiredAt: number, term: AbortController): Promise<void> {
    const deadlineFrom = (time: number): NodeJS.Timeout =>
      setTimeout(() => term.abort(), time + RENEW_DEADLINE - performance.now());
    let deadline = deadlineFrom(acquiredAt);
    for (await pause(RENEW_PERIOD, term.signal); !term.signal.aborted; await pause(RENEW_PERIOD, term.signal)) {
      const renewedAt = await this.#tryAcquireOrRenew();
      if (renewedAt === undefined) continue;
      clearTimeout(deadline);
      deadline = deadlineFrom(renewedAt);
    }
    clearTimeout(deadline);
  }

  /** Gives the `performance.now()` at which the attempt began, or undefined if the Lease is not ours. */
  async #tryAcquireOrRenew(): Promise<number | undefined> {
    const askedAt = performance.now();
    try {
      const lease = await this.#api.find<Lease>(this.#path);
      if (lease && this.#heldByAnother(lease)) return undefined;
      const ours = lease?.spec.holderIdentity === this.#identity;
      const takeover = { acquireTime: microTime(), leaseTransitions: (lease?.spec.leaseTransitions ?? -1) + 1 };
      const claim = { holderIdentity: this.#identity, leaseDurationSeconds: LEASE_SECONDS, renewTime: microTime() };
      const body = {
        metadata: lease?.metadata ?? { name: this.#lease.name },
        spec: { ...(ours ? lease.spec : takeover), ...claim },
      };
      const write = lease
        ? this.#api.send("update", this.#path, body)
        : this.#api.send("create", pathOf(LEASES, "leases", this.#lease.namespace), body);
      return await write.then(() => askedAt, onStatus([409], undefined));
    } catch (error) {
      logWarning(this.#log, error, "leader election");
      return undefined;
    }
  }

  #heldByAnother({ metadata: { resourceVersion }, spec }: Lease): boolean {
    const now = performance.now();
    if (resourceVersion !== this.#observed.version) this.#observed = { version: resourceVersion, at: now };
    const expired = now > this.#observed.at + (spec.leaseDurationSeconds ?? 0) * 1000;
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
}
