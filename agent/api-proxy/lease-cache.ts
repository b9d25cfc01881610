import { createHash } from "node:crypto";
import type { Clock } from "../../base/clock.ts";
import type { Log } from "../../base/log.ts";
import { AdoptedLease } from "../../engine/cache/adopted-lease.ts";
import { Lease, type LeaseDependencies } from "../../engine/cache/lease.ts";
import type { SecretCache } from "../../engine/cache/secret-cache.ts";
import { firstLifetime } from "../../sources/lifetime.ts";
import type { LeaseHandle } from "../../sources/source.ts";
import type { TokenLogin, VaultClient } from "../../sources/vault/index.ts";
import { type AppLease, appLeaseIn, handleOf, issuedNothing } from "./app-lease.ts";
import type { Reply, Request } from "./messages.ts";
import { routeOf } from "./paths.ts";

export interface LeaseCacheOptions {
  client: VaultClient;
  login: TokenLogin;
  /** Schedules the renewals. */
  cache: SecretCache;
  clock: Clock;
  log: Log;
}

interface Entry extends AppLease {
  reply: Reply;
  lease: Lease;
  handle: LeaseHandle;
  /** How many revocations had passed through the proxy when the store last confirmed this lease. */
  revocationsSeen: number;
  stopRenewing?: () => void;
}

// Bounds the agent's memory. Past it, replies still reach the app, which then has to renew them itself.
const MOST_ENTRIES = 1000;

// Short, because an app waits this long for a cached reply while the store hangs.
const CHECK_TIMEOUT = 2000;

const REVOKES = /\/(sys\/(leases\/)?|auth\/token\/)revoke/;

// The headers that can change Vault's reply. Others, such as tracing ids, differ in each request.
const MEANINGFUL = /^(authorization$|x-vault-(?!request$|index$))/;

/** A request that made a lease or a token gets the same one again, which is renewed for as long as it can be. */
export class LeaseCache {
  readonly #forward: (request: Request) => Promise<Reply>;
  readonly #options: LeaseCacheOptions;
  readonly #dependencies: LeaseDependencies;
  readonly #entries = new Map<string, Entry>();
  readonly #underWay = new Map<string, Promise<Reply>>();
  /** The keys of requests whose last reply issued nothing, oldest first. */
  readonly #issuingNothing = new Set<string>();
  #revocations = 0;

  constructor(forward: (request: Request) => Promise<Reply>, options: LeaseCacheOptions) {
    this.#forward = forward;
    this.#options = options;
    this.#dependencies = { clock: options.clock, log: options.log, renewal: { fraction: 2 / 3, overlap: 0 } };
  }

  async send(request: Request): Promise<Reply> {
    if (!Buffer.isBuffer(request.body)) return this.#forward(request);
    const key = keyOf(request, request.body);
    // With no lease to share, it need not wait for an identical request, which may hang on a dropped connection.
    if (this.#issuingNothing.has(key)) return this.#answer(key, { ...request, repeatable: request.method === "GET" });
    const earlier = this.#underWay.get(key);
    if (!earlier) {
      const reply = this.#answer(key, request).finally(() => this.#underWay.delete(key));
      this.#underWay.set(key, reply);
      return reply;
    }
    // Identical requests wait for the first, so that they share its lease and do not each make one.
    const revocations = this.#revocations;
    const reply = await earlier.catch(() => undefined);
    const entry = this.#entries.get(key);
    return entry && entry.reply === reply && entry.revocationsSeen >= revocations ? reply : this.#answer(key, request);
  }

  clear(): void {
    for (const [key, entry] of this.#entries) this.#drop(key, entry);
  }

  async #answer(key: string, request: Request): Promise<Reply> {
    const cached = this.#entries.get(key);
    if (cached && (await this.#isValid(cached))) return cached.reply;
    if (cached) this.#drop(key, cached);
    const [askedAt, revocationsSeen] = [this.#options.clock.now(), this.#revocations];
    const reply = await this.#forward(request);
    this.#noteWhetherIssuing(key, reply);
    if (reply.status < 300 && REVOKES.test(routeOf(request))) this.#revocations++;
    const made = this.#entries.size < MOST_ENTRIES && !this.#entries.has(key) && appLeaseIn(request, reply);
    if (made && this.#keepsParentAlive(made)) this.#keep(key, { ...made, reply, revocationsSeen }, askedAt);
    return reply;
  }

  #noteWhetherIssuing(key: string, reply: Reply): void {
    const keys = this.#issuingNothing;
    keys.delete(key);
    if (issuedNothing(reply)) keys.add(key);
    if (keys.size > MOST_ENTRIES) keys.delete(keys.values().next().value as string);
  }

  #keep(key: string, made: Omit<Entry, "lease" | "handle">, askedAt: number): void {
    const handle = handleOf(this.#options.client, made);
    const lifetime = firstLifetime(askedAt, made.length, true, this.#dependencies);
    const lease = new Lease({ kind: "credential", lifetime }, { label: "API proxy", handle }, this.#dependencies);
    const entry: Entry = { ...made, lease, handle };
    this.#entries.set(key, entry);
    const onEnd = (): void => this.#drop(key, entry);
    entry.stopRenewing = this.#options.cache.adopt(new AdoptedLease(lease, onEnd, this.#dependencies));
  }

  /** Anybody may have revoked it, so the store is asked. If it cannot say, the lease stands unless there is a doubt. */
  async #isValid(entry: Entry): Promise<boolean> {
    const revocations = this.#revocations;
    const exists = await entry.handle.check(CHECK_TIMEOUT).catch(() => undefined);
    // The store is up, but will not renew it. An app that asks again gets a new one before this one ends.
    if (exists && entry.lease.overdue) return false;
    if (exists) entry.revocationsSeen = revocations;
    const valid = exists ?? (entry.revocationsSeen === this.#revocations && this.#keepsParentAlive(entry));
    return valid && entry.lease.endsAt > this.#options.clock.now();
  }

  /** What a token issues ends with that token, so renewing it is of use only if the agent renews that token too. */
  #keepsParentAlive({ parent }: AppLease): boolean {
    if (parent === undefined || this.#options.login.isCurrentToken(parent)) return true;
    return [...this.#entries.values()].some(({ leaseId, caller }) => !leaseId && caller.token === parent);
  }

  #drop(key: string, entry: Entry): void {
    entry.stopRenewing?.();
    if (this.#entries.get(key) === entry) this.#entries.delete(key);
  }
}

function keyOf({ method, path, headers }: Request, body: Buffer): string {
  const meaningful = Object.entries(headers).filter(([name]) => MEANINGFUL.test(name));
  return createHash("sha256")
    .update(JSON.stringify([method, path, meaningful.sort()]))
    .update(body)
    .digest("base64");
}
