import { createHash } from "node:crypto";
import type { Clock } from "../../base/clock.ts";
import { type JsonObject, numberAt, objectAt, parseJson, stringAt } from "../../base/json.ts";
import type { Log } from "../../base/log.ts";
import { firstLifetime, type Lifetime, renewedLifetime, type Timing } from "../../sources/lifetime.ts";
import type { Reply, Request } from "./relay.ts";

interface Options {
  send(request: Request): Promise<Reply>;
  isAgents(token: string): boolean;
  clock: Clock;
  log: Log;
}

/** A lease, or a token that a request made. */
interface Entry {
  reply: Reply;
  term: Lifetime;
  leaseId?: string;
  /** The token that renews it. */
  token: string;
  namespace?: string;
  cancel?: () => void;
}

// Bounds the agent's memory. Past it, replies still reach the app, which then has to renew them itself.
const MOST_ENTRIES = 1000;

const RETRY = 5000;

const REVOKES = /\/(sys\/(leases\/)?|auth\/token\/)revoke/;

const jsonOf = ({ status, bytes }: Reply): JsonObject | undefined => {
  const json = status === 200 ? parseJson(bytes.toString()) : undefined;
  return json instanceof Map ? json : undefined;
};

const lengthOf = (grant: JsonObject | undefined): number => (numberAt(grant, "lease_duration") ?? 0) * 1000;

/** A request that made a lease or a token gets the same one again, which is renewed for as long as it can be. */
export class LeaseCache {
  readonly #options: Options;
  readonly #timing: Timing;
  readonly #entries = new Map<string, Entry>();
  readonly #underWay = new Map<string, Promise<unknown>>();

  constructor(options: Options) {
    this.#options = options;
    this.#timing = { clock: options.clock, renewal: { fraction: 2 / 3, overlap: 0 } };
  }

  async send(request: Request): Promise<Reply> {
    const key = keyOf(request);
    // Of the same requests made together, only the first may make a lease.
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
    const reply = await this.#options.send(request);
    if (REVOKES.test(request.path) && reply.status < 300) await this.#dropRevoked();
    const entry = this.#entries.size < MOST_ENTRIES ? this.#entryFor(request, reply, askedAt) : undefined;
    if (entry && !this.#entries.has(key)) this.#keep(key, entry, entry.term.dueAt);
    return reply;
  }

  #entryFor({ path, headers }: Request, reply: Reply, askedAt: number): Entry | undefined {
    const json = /\/renew(-self|-accessor)?(\/|$)/.test(path) ? undefined : jsonOf(reply);
    const leaseId = stringAt(json, "lease_id") || undefined;
    const grant = leaseId ? json : objectAt(json, "auth");
    const asker = headers["x-vault-token"];
    const token = leaseId ? asker : stringAt(grant, "client_token");
    const orphan = !leaseId && grant?.get("orphan") === true;
    // What hangs from a token that nothing here renews may end at any time.
    if (!token || lengthOf(grant) === 0 || !(orphan || this.#manages(asker))) return undefined;
    const term = firstLifetime(askedAt, lengthOf(grant), grant?.get("renewable") === true, this.#timing);
    return { reply, term, leaseId, token, namespace: headers["x-vault-namespace"] };
  }

  #manages(token = ""): boolean {
    return (
      this.#options.isAgents(token) || [...this.#entries.values()].some((each) => !each.leaseId && each.token === token)
    );
  }

  #keep(key: string, entry: Entry, dueAt: number): void {
    this.#entries.set(key, entry);
    entry.cancel = this.#options.clock.at(dueAt, () => void this.#renew(key, entry));
  }

  #drop(key: string): void {
    this.#entries.get(key)?.cancel?.();
    this.#entries.delete(key);
  }

  async #renew(key: string, entry: Entry): Promise<void> {
    const { clock, log } = this.#options;
    const askedAt = clock.now();
    if (!entry.term.renewable || entry.term.endsAt <= askedAt) return this.#drop(key);
    const reply = await this.#ask(entry, entry.leaseId ? "sys/leases/renew" : "auth/token/renew-self");
    if (this.#entries.get(key) !== entry) return;
    if (!reply || reply.status >= 500 || reply.status === 429) {
      log.warn({}, "A lease made through the API proxy could not be renewed. The agent tries again.");
      return this.#keep(key, entry, Math.min(entry.term.endsAt, clock.now() + RETRY * (1 + clock.random())));
    }
    const json = jsonOf(reply);
    const granted = lengthOf(entry.leaseId ? json : objectAt(json, "auth"));
    if (granted === 0) return this.#drop(key);
    entry.term = renewedLifetime(entry.term, askedAt, granted, this.#timing);
    this.#keep(key, entry, entry.term.dueAt);
  }

  /** One revocation can end many entries, by prefix or by parent. The store knows which. */
  async #dropRevoked(): Promise<void> {
    for (const [key, entry] of [...this.#entries]) {
      const { leaseId, term } = entry;
      const leaseCheck = term.renewable ? "sys/leases/renew" : "sys/leases/lookup";
      const json = await this.#ask(entry, leaseId ? leaseCheck : "auth/token/lookup-self").then(
        (reply) => reply && jsonOf(reply),
      );
      // A lease whose revocation is still queued is found, with no time left.
      if (!json || (numberAt(objectAt(json, "data"), "ttl") ?? 1) <= 0) this.#drop(key);
    }
  }

  #ask({ leaseId, token, term, namespace }: Entry, endpoint: string): Promise<Reply | undefined> {
    const headers = { "x-vault-token": token, ...(namespace && { "x-vault-namespace": namespace }) };
    const body = JSON.stringify({ lease_id: leaseId, increment: Math.round(term.length / 1000) });
    return this.#options.send({ method: "PUT", path: `/v1/${endpoint}`, headers, body }).catch(() => undefined);
  }
}

/** Headers that trace a request differ each time, and mean nothing to the store. */
function keyOf({ method, path, headers, body }: Request): string {
  const meaningful = ["x-vault-token", "x-vault-namespace", "x-vault-wrap-ttl"].map((name) => headers[name]);
  return createHash("sha256")
    .update(JSON.stringify([method, path, meaningful, body]))
    .digest("base64");
}
