import type { MimirError } from "../../base/errors.ts";
import { keyOf, type StoreRequest } from "../store/request.ts";
import { Holding, type Keeping } from "./holding.ts";
import { Lane } from "./lane.ts";
import { PollSchedule } from "./poll-schedule.ts";

// Each request in flight costs a TLS connection.
const SIDE_BY_SIDE = 32;

/** Holds one reply for each distinct request, and keeps the replies and the token current. It knows nothing of files. */
export class Keeper {
  readonly #keeping: Keeping;
  readonly #holdings = new Map<string, Holding>();
  readonly #working = new Set<object>();
  // Apart, so that a thousand hanging reads cannot hold up a renewal.
  readonly #lanes = { credentials: new Lane(SIDE_BY_SIDE), others: new Lane(SIDE_BY_SIDE) };
  #stopped = false;
  /** Called whenever a piece of work has ended. */
  onProgress: () => void = () => {};

  constructor(keeping: Omit<Keeping, "polls">) {
    this.#keeping = { ...keeping, polls: new PollSchedule(keeping.clock) };
  }

  get holdings(): ReadonlyMap<string, Holding> {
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
  hold(request: StoreRequest, interval: number, key = keyOf(request)): Holding {
    const holding = this.#holdings.get(key) ?? new Holding(request, interval, this.#keeping);
    this.#holdings.set(key, holding);
    return holding;
  }

  setIntervals(intervals: ReadonlyMap<string, number>): void {
    for (const [key, holding] of this.#holdings) holding.interval = intervals.get(key) ?? holding.interval;
  }

  /** Lets go of every other request. Their leases run out by themselves. */
  retain(keys: { has(key: string): boolean }): void {
    for (const key of this.#holdings.keys()) if (!keys.has(key)) this.#holdings.delete(key);
  }

  refreshNow(): void {
    for (const holding of this.#holdings.values()) holding.refreshNow();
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

  #work(job: Holding | Keeping["session"]): Promise<void> {
    if (!(job instanceof Holding)) return job.maintain();
    const lane = job.version?.credential ? this.#lanes.credentials : this.#lanes.others;
    return lane.run(async () => (this.#stopped ? undefined : job.update()));
  }

  *#idle(): Iterable<Holding | Keeping["session"]> {
    if (!this.#working.has(this.#keeping.session)) yield this.#keeping.session;
    for (const holding of this.#holdings.values()) if (!this.#working.has(holding)) yield holding;
  }
}
