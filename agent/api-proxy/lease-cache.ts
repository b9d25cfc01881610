import { createHash } from "node:crypto";
import type { Clock } from "../../base/clock.ts";
import { type JsonObject, numberAt, objectAt, parseJson, stringAt } from "../../base/json.ts";
import type { Log } from "../../base/log.ts";
import { AdoptedLease } from "../../engine/cache/adopted-lease.ts";
import { Lease, type LeaseDependencies } from "../../engine/cache/lease.ts";
import type { SecretCache } from "../../engine/cache/secret-cache.ts";
import { firstLifetime } from "../../sources/lifetime.ts";
import type { LeaseHandle } from "../../sources/source.ts";
import {
  type Call,
  renewLease,
  renewToken,
  type ServiceAccountLogin,
  type VaultClient,
} from "../../sources/vault/index.ts";
import type { Reply, Request } from "./messages.ts";

export interface LeaseCacheOptions {
  client: VaultClient;
  login: ServiceAccountLogin;
  /** Schedules the renewals. */
  cache: SecretCache;
  clock: Clock;
  log: Log;
}

/** A lease, or a token, that one of the app's requests made. */
interface Entry {
  reply: Reply;
  lease: Lease;
  /** Absent for a token. */
  leaseId?: string;
  /** The token that renews it, which for a token is itself, and that token's namespace. */
  caller: Omit<Call, "timeout">;
  stopRenewing?: () => void;
}

// Bounds the agent's memory. Past it, replies still reach the app, which then has to renew them itself.
const MOST_ENTRIES = 1000;

const CHECK_TIMEOUT = 60_000;

const REVOKES = /\/(sys\/(leases\/)?|auth\/token\/)revoke/;

const lengthOf = (grant: JsonObject | undefined): number => (numberAt(grant, "lease_duration") ?? 0) * 1000;

/** A request that made a lease or a token gets the same one again, which is renewed for as long as it can be. */
export class LeaseCache {
  readonly #forward: (request: Request) => Promise<Reply>;
  readonly #options: LeaseCacheOptions;
  readonly #dependencies: LeaseDependencies;
  readonly #entries = new Map<string, Entry>();
  readonly #underWay = new Map<string, Promise<unknown>>();

  constructor(forward: (request: Request) => Promise<Reply>, options: LeaseCacheOptions) {
    this.#forward = forward;
    this.#options = options;
    this.#dependencies = { clock: options.clock, log: options.log, renewal: { fraction: 2 / 3, overlap: 0 } };
  }

  async send(request: Request): Promise<Reply> {
    const key = keyOf(request);
    // Identical requests wait for the first, so that they share its lease and do not each make one.
    const earlier = this.#underWay.get(key);
    if (earlier) await earlier;
    const cached = this.#entries.get(key);
    if (cached) return cached.reply;
    const reply = this.#fetch(key, request);
    if (!earlier)
      this.#underWay.set(
        key,
        Promise.allSettled([reply]).then(() => this.#underWay.delete(key)),
      );
    return reply;
  }

  clear(): void {
    for (const key of this.#entries.keys()) this.#drop(key);
  }

  async #fetch(key: string, request: Request): Promise<Reply> {
    const askedAt = this.#options.clock.now();
    const reply = await this.#forward(request);
    if (REVOKES.test(request.path) && reply.status < 300) await this.#dropRevoked();
    const entry = this.#entries.size < MOST_ENTRIES ? this.#entryFor(request, reply, askedAt) : undefined;
    if (!entry || this.#entries.has(key)) return reply;
    const onEnd = (): void => (this.#entries.get(key) === entry ? this.#drop(key) : undefined);
    this.#entries.set(key, entry);
    entry.stopRenewing = this.#options.cache.adopt(new AdoptedLease(entry.lease, onEnd, this.#dependencies));
    return reply;
  }

  #entryFor({ path, headers }: Request, reply: Reply, askedAt: number): Entry | undefined {
    const isRenewal = /\/renew(-self|-accessor)?(\/|$)/.test(path);
    const json = reply.status === 200 && !isRenewal ? parseJson(reply.bytes.toString()) : undefined;
    if (!(json instanceof Map)) return undefined;
    const leaseId = stringAt(json, "lease_id") || undefined;
    const grant = leaseId ? json : objectAt(json, "auth");
    const asker = headers["x-vault-token"];
    const token = leaseId ? asker : stringAt(grant, "client_token");
    const orphan = !leaseId && grant?.get("orphan") === true;
    // What a token issues ends with that token. So it is cached only if the agent keeps that token alive too.
    if (!token || lengthOf(grant) === 0 || !(orphan || this.#renews(asker))) return undefined;
    const lifetime = firstLifetime(askedAt, lengthOf(grant), grant?.get("renewable") === true, this.#dependencies);
    const caller = { token, namespace: headers["x-vault-namespace"] ?? "" };
    const origin = { label: "API proxy", handle: this.#handleOf(leaseId, caller) };
    return { reply, leaseId, caller, lease: new Lease({ kind: "credential", lifetime }, origin, this.#dependencies) };
  }

  #handleOf(leaseId: string | undefined, caller: Entry["caller"]): LeaseHandle {
    const { client } = this.#options;
    return {
      renew: (length, timeout) =>
        leaseId
          ? renewLease(client, leaseId, length, { ...caller, timeout })
          : renewToken(client, length, { ...caller, timeout }),
      // Revocations are noticed as they pass through the proxy, and not by polling.
      check: async () => true,
    };
  }

  #renews(token = ""): boolean {
    const cachedTokens = [...this.#entries.values()].filter(({ leaseId }) => !leaseId);
    return this.#options.login.isCurrentToken(token) || cachedTokens.some(({ caller }) => caller.token === token);
  }

  #drop(key: string): void {
    this.#entries.get(key)?.stopRenewing?.();
    this.#entries.delete(key);
  }

  /** One revocation can end many entries, by prefix or by parent, so Vault is asked about each. */
  async #dropRevoked(): Promise<void> {
    for (const [key, { lease, leaseId, caller }] of [...this.#entries]) {
      const { renewable, length = 0 } = lease.credential.lifetime ?? {};
      // More roles may renew a lease than may look it up.
      const leaseCheck = renewable ? "sys/leases/renew" : "sys/leases/lookup";
      const body = { lease_id: leaseId, increment: Math.round(length / 1000) };
      const json = await this.#options.client
        .write(leaseId ? leaseCheck : "auth/token/lookup-self", body, { ...caller, timeout: CHECK_TIMEOUT })
        .catch(() => undefined);
      // A lease whose revocation is still queued is found, with no time left.
      if (!json || (numberAt(objectAt(json, "data"), "ttl") ?? 1) <= 0) this.#drop(key);
    }
  }
}

/** Only the headers that mean something to Vault count. Others, such as tracing ids, differ in each request. */
function keyOf({ method, path, headers, body }: Request): string {
  const meaningful = ["x-vault-token", "x-vault-namespace", "x-vault-wrap-ttl"].map((name) => headers[name]);
  return createHash("sha256")
    .update(JSON.stringify([method, path, meaningful, body]))
    .digest("base64");
}
