import type { MimirError } from "../../base/errors.ts";
import { Semaphore } from "../../base/semaphore.ts";
import { keyOf, type SourceRequest } from "../../sources/request.ts";
import { type CacheDependencies, CacheEntry } from "./cache-entry.ts";
import { PollSchedule } from "./poll-schedule.ts";

// Each request in flight costs a TLS connection.
const SIDE_BY_SIDE = 32;

/** Holds one reply for each distinct request, and keeps the replies and the token current. It knows nothing of files. */
export class SecretCache {
  readonly #keeping: CacheDependencies;
  readonly #holdings = new Map<string, CacheEntry>();
  readonly #working = new Set<object>();
  // Apart, so that a thousand hanging reads cannot hold up a renewal.
  readonly #lanes = { credentials: new Semaphore(SIDE_BY_SIDE), others: new Semaphore(SIDE_BY_SIDE) };
  #stopped = false;
  /** Called whenever a piece of work has ended. */
  onProgress: () => void = () => {};

  constructor(keeping: Omit<CacheDependencies, "polls">) {
    this.#keeping = { ...keeping, polls: new PollSchedule(keeping.clock) };
  }

  get holdings(): ReadonlyMap<string, CacheEntry> {
    return this.#holdings;
  }

  get busy(): boolean {
    return this.#working.size > 0;
  }

  get sessionError(): MimirError | undefined {
    return this.#keeping.session.error;
  }

  /** When `startDue` next has something to start. */
  get dueAt(): number {
    let earliest = Infinity;
    for (const job of this.#idle()) earliest = Math.min(earliest, job.dueAt);
    return earliest;
  }

  /** A request that is new is carried out at the next `startDue`. */
  hold(request: SourceRequest, interval: number, key = keyOf(request)): CacheEntry {
    const entry = this.#holdings.get(key) ?? new CacheEntry(request, interval, this.#keeping);
    this.#holdings.set(key, entry);
    return entry;
  }

  setIntervals(intervals: ReadonlyMap<string, number>): void {
    for (const [key, entry] of this.#holdings) entry.interval = intervals.get(key) ?? entry.interval;
  }

  /** Lets go of every other request. Their leases run out by themselves. */
  retain(keys: { has(key: string): boolean }): void {
    for (const key of this.#holdings.keys()) if (!keys.has(key)) this.#holdings.delete(key);
  }

  refreshNow(): void {
    for (const entry of this.#holdings.values()) entry.refreshNow();
  }

  startDue(): void {
    const now = this.#keeping.clock.now();
    for (const job of [...this.#idle()].filter(({ dueAt }) => dueAt <= now)) {
      this.#working.add(job);
      void this.#work(job).finally(() => {
        this.#working.delete(job);
        this.onProgress();
      });
    }
  }

  /** Work that is still queued is dropped. */
  stop(): void {
    this.#stopped = true;
  }

  #work(job: CacheEntry | CacheDependencies["session"]): Promise<void> {
    if (!(job instanceof CacheEntry)) return job.maintain();
    const lane = job.version?.credential ? this.#lanes.credentials : this.#lanes.others;
    return lane.run(async () => (this.#stopped ? undefined : job.update()));
  }

  *#idle(): Iterable<CacheEntry | CacheDependencies["session"]> {
    if (!this.#working.has(this.#keeping.session)) yield this.#keeping.session;
    for (const entry of this.#holdings.values()) if (!this.#working.has(entry)) yield entry;
  }
}
