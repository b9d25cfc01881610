import { Backoff } from "../../base/backoff.ts";
import { asMimirError, type MimirError } from "../../base/errors.ts";
import { objectAt, stringifyJson } from "../../base/json.ts";
import type { Log } from "../../base/log.ts";
import { patience, type Timing } from "../../sources/lifetime.ts";
import { labelOf, type SourceRequest, withoutPath } from "../../sources/request.ts";
import { failedWith, SourceError } from "../../sources/source-error.ts";
import type { Session } from "../../sources/vault/login.ts";
import { type RefreshPolicy, refreshPolicyOf } from "../../sources/vault/refresh-policy.ts";
import type { SecretStore } from "../../sources/vault/secret-reader.ts";
import type { Answer, Secret } from "../../templates/host.ts";
import { Lease } from "./lease.ts";
import type { PollSchedule } from "./poll-schedule.ts";

export interface CacheDependencies extends Timing {
  store: SecretStore;
  session: Session;
  polls: PollSchedule;
  log: Log;
}

/** One state of a secret. It is replaced, never changed, so whoever rendered from it can tell when it is stale. */
export interface Version {
  revision: number;
  answer: Secret | { status: "missing"; error: MimirError };
  /** A credential is never rendered in an earlier version. */
  credential: boolean;
}

export interface Held {
  version: Version;
  upkeep: RefreshPolicy;
  /** When the store last confirmed it. */
  confirmedAt: number;
}

const PENDING: Answer = { status: "pending" };

// With `refresh: never`, a lease is still looked at this often, so that its loss is noticed.
const SLOWEST_CHECK = 5 * 60_000;

// Some engines take this long to make an account, and an abandoned request may leave one behind.
const LEAST_ISSUE_PATIENCE = 10_000;

/** One request to the store, its latest reply, and what has to happen next to keep that current. */
export class CacheEntry {
  readonly request: SourceRequest;
  readonly #keeping: CacheDependencies;
  readonly #backoff: Backoff;
  #version?: Version;
  #upkeep: RefreshPolicy = { kind: "poll" };
  #lease?: Lease;
  #pollAt = 0;
  #overdueSince?: number;
  /** Milliseconds, or Infinity for never. */
  #interval: number;
  /** Saved by an earlier process, and not to be rendered until the store has been asked. */
  #unverified = false;
  #refreshAsked = false;
  confirmedAt = 0;
  error?: MimirError;

  constructor(request: SourceRequest, interval: number, keeping: CacheDependencies) {
    this.request = request;
    this.#interval = interval;
    this.#keeping = keeping;
    this.#backoff = new Backoff(keeping.clock);
  }

  get version(): Version | undefined {
    return this.#unverified ? undefined : this.#version;
  }

  /** The last reply serves through any later failure. Without one, only a failure that will not pass is final. */
  get answer(): Answer {
    if (this.version) return this.version.answer;
    return this.error && !failedWith(this.error, "unavailable") ? { status: "failed", error: this.error } : PENDING;
  }

  get held(): Held | undefined {
    const upkeep = this.#lease?.credential ?? this.#upkeep;
    return this.#version && { version: this.#version, upkeep, confirmedAt: this.confirmedAt };
  }

  /** Infinity for a secret that does not end. */
  get endsAt(): number {
    return this.#lease?.endsAt ?? Infinity;
  }

  get dueAt(): number {
    if (this.#refreshAsked) return 0;
    if (this.error) return this.#backoff.retryAt;
    return Math.min(this.#pollAt, this.#lease?.dueAt ?? Infinity);
  }

  get interval(): number {
    return this.#interval;
  }

  set interval(interval: number) {
    if (interval === this.#interval) return;
    this.#interval = interval;
    if (this.#version && this.#pollAt > 0) this.#schedule();
  }

  resume({ version, upkeep, confirmedAt }: Held, verify: boolean): void {
    this.#hold(version, upkeep);
    this.confirmedAt = confirmedAt;
    this.#unverified = verify;
    if (this.endsAt <= this.#keeping.clock.now()) this.#unverified = true;
    // A lease may have been lost while no agent ran.
    else if (!verify && !this.#lease && confirmedAt + this.#interval > this.#keeping.clock.now()) this.#schedule();
  }

  refreshNow(): void {
    this.#refreshAsked = true;
  }

  /** Does what is due. It never rejects: a failure shows in `error`. */
  async update(): Promise<void> {
    this.#refreshAsked = false;
    const lasting = this.#version !== undefined && this.#upkeep.kind === "once";
    try {
      if (!lasting && !(await this.#lease?.keep(this.#backoff.failures, this.error))) await this.#fetch();
      this.confirmedAt = this.#keeping.clock.now();
      this.error = undefined;
      this.#unverified = false;
      this.#backoff.reset();
      this.#schedule();
    } catch (error) {
      this.#fail(error);
    }
  }

  async #fetch(): Promise<void> {
    const { store, session, clock, log } = this.#keeping;
    try {
      await session.use(async (token) => {
        const at = clock.now();
        const timeout = patience(this.#lease?.endsAt, at, LEAST_ISSUE_PATIENCE);
        const fetched = await store.fetch(this.request, { token: token.value, timeout }).catch((error: unknown) => {
          const hide = this.request.sensitivePath && error instanceof SourceError;
          throw hide ? new SourceError(error.kind, withoutPath(error), error) : error;
        });
        this.#accept(fetched.secret, refreshPolicyOf(fetched, { at, token: token.serial }, this.#keeping));
      });
    } catch (error) {
      // Absence is an answer, which an optional read goes by. A credential in use is kept.
      if (!failedWith(error, "missing") || this.#lease || error === session.error) throw error;
      this.#accept({ status: "missing", error }, { kind: "poll" });
    }
    log[this.#lease ? "info" : "debug"](
      { path: labelOf(this.request) },
      this.#lease ? "credential issued" : "secret read",
    );
  }

  #accept(answer: Version["answer"], upkeep: RefreshPolicy): void {
    const old = this.#version;
    const credential = upkeep.kind === "credential";
    const same = old && !credential && contentOf(old.answer, upkeep) === contentOf(answer, upkeep);
    // From the clock, so that it also differs from any revision that a damaged or dropped record once had.
    const revision = Math.max(this.#keeping.clock.now(), (old?.revision ?? 0) + 1);
    this.#hold(same ? old : { revision, answer, credential: credential || upkeep.kind === "rotation" }, upkeep);
  }

  #hold(version: Version, upkeep: RefreshPolicy): void {
    this.#version = version;
    this.#upkeep = upkeep;
    this.#lease = upkeep.kind === "credential" ? new Lease(upkeep, labelOf(this.request), this.#keeping) : undefined;
  }

  #schedule(): void {
    const { polls } = this.#keeping;
    const upkeep = this.#upkeep;
    if (upkeep.kind === "credential") {
      this.#pollAt = upkeep.leaseId ? polls.next(this.#interval < Infinity ? this.#interval : SLOWEST_CHECK) : Infinity;
      return;
    }
    this.#pollAt = upkeep.kind === "once" || this.#interval === Infinity ? Infinity : polls.next(this.#interval);
    if (upkeep.kind === "rotation") this.#pollAt = Math.min(this.#pollAt, this.#afterRotation(upkeep.rotatesAt));
  }

  /** The store rotates up to some seconds after `ttl` runs out. One that is stuck is asked less and less often. */
  #afterRotation(rotatesAt: number): number {
    const { clock } = this.#keeping;
    const now = clock.now();
    this.#overdueSince = rotatesAt > now ? undefined : (this.#overdueSince ?? now);
    const pause = Math.min(60_000, Math.max(500, (now - (this.#overdueSince ?? now)) / 10));
    return Math.max(rotatesAt, now) + pause * (1 + clock.random() / 2);
  }

  #fail(error: unknown): void {
    const { session, clock } = this.#keeping;
    this.error = asMimirError(error, labelOf(this.request));
    if (failedWith(error, "unavailable") && this.endsAt > clock.now()) this.#unverified = false;
    this.#backoff.fail({
      deadline: this.endsAt,
      retryAfter: error instanceof SourceError ? error.retryAfter : undefined,
      // After an outage, neither a waiting pod nor a secret that is read often should lag far behind.
      cap: Math.min(60_000, Math.max(15_000, this.#version ? this.#interval : 0)),
    });
    // Two pauses, one for the login and one here, would add up.
    if (error === session.error) this.#backoff.retryAt = session.retryAt;
  }
}

/** What a file could show of a reply, less what differs in every one: the request's id, and a static role's countdown. */
function contentOf(answer: Version["answer"], upkeep: RefreshPolicy): string {
  if (answer.status === "missing") return "";
  const data = new Map(objectAt(answer.reply, "data"));
  if (upkeep.kind === "rotation") data.delete("ttl");
  return stringifyJson(data);
}
