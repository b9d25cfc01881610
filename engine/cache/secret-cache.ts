import { MimirError } from "../../base/errors.ts";
import { Semaphore } from "../../base/semaphore.ts";
import { labelOf, type SourceRequest, sourceRequestOf, type TypedRequest } from "../../sources/request.ts";
import {
  type Credential,
  DEFAULT_SOURCE,
  type Login,
  type Scheduled,
  type Source,
  type Sources,
} from "../../sources/source.ts";
import { type CacheDependencies, CacheEntry, type Version } from "./cache-entry.ts";
import { PollSchedule } from "./poll-schedule.ts";

// Each request in flight costs a TLS connection.
const CONCURRENCY = 32;

/** Holds one reply for each distinct request, and keeps the replies and the logins current. It knows nothing of files. */
export class SecretCache {
  readonly #dependencies: Omit<CacheDependencies, "source">;
  readonly #entries = new Map<string, CacheEntry>();
  readonly #adopted = new Set<Scheduled>();
  readonly #running = new Set<Scheduled>();
  // Credentials have slots of their own, so that a thousand hanging reads cannot hold up a renewal.
  readonly #slots = { credentials: new Semaphore(CONCURRENCY), others: new Semaphore(CONCURRENCY) };
  #stopped = false;
  readonly sources: Sources;
  /** By source name. */
  readonly logins = new Map<string, Login>();
  /** Called whenever a piece of work has ended, or something new may be due. */
  readonly listeners = new Set<() => void>();

  constructor(sources: Sources, dependencies: Omit<CacheDependencies, "source" | "polls">) {
    this.sources = sources;
    this.#dependencies = { ...dependencies, polls: new PollSchedule(dependencies.clock) };
    for (const [name, { login }] of sources) if (login) this.logins.set(name, login);
    for (const login of this.logins.values()) login.listeners.add(this.notify);
  }

  /** By cache key. */
  get entries(): ReadonlyMap<string, CacheEntry> {
    return this.#entries;
  }

  get busy(): boolean {
    return this.#running.size > 0;
  }

  /** When `startDue` next has something to start. */
  get dueAt(): number {
    let earliest = Infinity;
    for (const job of this.#idle()) earliest = Math.min(earliest, job.dueAt);
    return earliest;
  }

  /** Those that the source of this name has issued. */
  credentialsOf(source: string): Credential[] {
    const entries = [...this.#entries.values()].filter(({ request }) => (request.source ?? DEFAULT_SOURCE) === source);
    return entries.map(({ cached }) => cached?.refreshPolicy).filter((policy) => policy?.kind === "credential");
  }

  /** Whether an earlier release may have rendered one of these versions wrongly. They are given by cache key. */
  renderingRevised(versions: ReadonlyMap<string, Version>): boolean {
    return [...versions].some(([key, version]) => {
      const source = this.#entries.get(key)?.source;
      return source && version.answer.status === "found" && source.renderingRevised?.(version.answer);
    });
  }

  readonly notify = (): void => {
    for (const listener of this.listeners) listener();
  };

  /** The entry for a request as a user wrote it. If the request is new, it is sent at the next `startDue`. */
  entryFor(typed: TypedRequest, interval: number): CacheEntry {
    return this.entryOf(sourceRequestOf(typed, this.sources), interval);
  }

  /** The key that `entryFor` would use. It starts no request. */
  keyOf(typed: TypedRequest): string {
    const request = sourceRequestOf(typed, this.sources);
    return cacheKeyOf(request, this.#sourceOf(request));
  }

  entryOf(request: SourceRequest, interval: number): CacheEntry {
    const source = this.#sourceOf(request);
    const key = cacheKeyOf(request, source);
    const entry = this.#entries.get(key) ?? new CacheEntry(key, request, interval, { ...this.#dependencies, source });
    this.#entries.set(key, entry);
    return entry;
  }

  /**
   * An earlier version read `%20` in a template's path as text. If the template's last `inputs` have a secret that was
   * found so, the entry that the template asks for now takes that secret over, and keeps to it.
   */
  keepLiteralSecret(entry: CacheEntry, inputs: { has(key: string): boolean }): void {
    const { literalPath: path, ...request } = entry.request;
    if (path === undefined || entry.cached) return;
    const old = this.#entries.get(cacheKeyOf({ ...request, path }, entry.source));
    if (!old || !inputs.has(old.key) || old.cached?.version.answer.status !== "found") return;
    entry.resume({ ...old.cached, version: { ...old.cached.version, spelling: "literal" } }, old.version === undefined);
  }

  /** Schedules work that no file depends on, such as renewing an app's own lease. Gives the function that ends it. */
  adopt(job: Scheduled): () => void {
    this.#adopted.add(job);
    this.notify();
    return () => this.#adopted.delete(job);
  }

  setIntervals(intervals: ReadonlyMap<string, number>): void {
    for (const [key, entry] of this.#entries) entry.interval = intervals.get(key) ?? entry.interval;
  }

  /** Drops every entry whose key is not in `keys`. Their leases are left to run out. */
  retain(keys: { has(key: string): boolean }): void {
    for (const key of this.#entries.keys()) if (!keys.has(key)) this.#entries.delete(key);
  }

  refreshNow(): void {
    for (const entry of this.#entries.values()) entry.refreshNow();
  }

  startDue(): void {
    const now = this.#dependencies.clock.now();
    for (const job of [...this.#idle()].filter(({ dueAt }) => dueAt <= now)) {
      this.#running.add(job);
      void this.#run(job).finally(() => {
        this.#running.delete(job);
        this.notify();
      });
    }
  }

  /** Work that is still queued is dropped. */
  stop(): void {
    this.#stopped = true;
    for (const login of this.logins.values()) login.listeners.delete(this.notify);
  }

  #sourceOf(request: SourceRequest): Source {
    return this.sources.get(request.source ?? DEFAULT_SOURCE) ?? noSource(request);
  }

  #run(job: Scheduled): Promise<void> {
    if (!(job instanceof CacheEntry)) return job.maintain();
    const slots = job.version?.credential ? this.#slots.credentials : this.#slots.others;
    return slots.run(async () => (this.#stopped || this.#entries.get(job.key) !== job ? undefined : job.maintain()));
  }

  *#idle(): Iterable<Scheduled> {
    for (const jobs of [this.logins, this.#entries, this.#adopted]) {
      for (const job of jobs.values()) if (!this.#running.has(job)) yield job;
    }
  }
}

/** Saved state refers to entries by this key, so its form never changes. The default source has no name in it. */
function cacheKeyOf(request: SourceRequest, source: Source): string {
  const { kind, path, args } = source.canonical?.(request) ?? request;
  if (request.literalPath !== undefined) return JSON.stringify([kind, path, args, request.source, request.literalPath]);
  return JSON.stringify(request.source === undefined ? [kind, path, args] : [kind, path, args, request.source]);
}

function noSource(request: SourceRequest): never {
  const [reason, remedy] = ["It names no source, and there is no default one.", "Write it as SOURCE:PATH."];
  throw new MimirError({ code: "MIMIR_PATH_INVALID", place: labelOf(request), reason, remedy });
}
