import { asMimirError } from "../base/errors.ts";
import { type Log, logError } from "../base/log.ts";
import { retryUntilStopped } from "../base/retry.ts";
import type { Owner, Workload } from "./resource.ts";
import { labelOf, type Restarter } from "./restarter.ts";
import type { Reporter } from "./status.ts";

interface Settings {
  owner: Owner;
  restarter: Restarter;
  reporter: Reporter;
  onProgress(): void;
  log: Log;
}

/** Brings one resource's workloads to the revision that its Secret has. Changes during a wait share one restart. */
export class Rollouts {
  readonly #settings: Settings;
  readonly #running = new Map<string, AbortController>();
  readonly #reached = new Map<string, number>();
  #behind: Workload[] = [];
  /** The one that waits for its first turn. With all in line at once, a namespace could have 100 for each resource. */
  #next?: Workload;
  #revision = 0;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** Starts a restart of each workload that is behind `revision`, and gives the names of those. */
  rollOut(workloads: Workload[], revision: number): string[] {
    this.#revision = revision;
    const named = new Set(workloads.map(labelOf));
    for (const label of this.#reached.keys()) if (!named.has(label)) this.#reached.delete(label);
    this.#behind = workloads.filter((workload) => this.#reached.get(labelOf(workload)) !== revision);
    const labels = this.#behind.map(labelOf);
    for (const [label, job] of this.#running) if (!labels.includes(label)) job.abort();
    this.#startNext();
    return labels;
  }

  stop(): void {
    this.#behind = [];
    for (const job of this.#running.values()) job.abort();
  }

  #startNext(): void {
    if (this.#next) return;
    const waiting = this.#behind.filter((workload) => {
      const label = labelOf(workload);
      return !this.#running.has(label) && this.#reached.get(label) !== this.#revision;
    });
    // The furthest behind goes first, or frequent changes would restart only the head of the list.
    const reached = (workload: Workload): number => this.#reached.get(labelOf(workload)) ?? 0;
    [this.#next] = waiting.sort((one, other) => reached(one) - reached(other));
    if (this.#next) void this.#roll(this.#next);
  }

  async #roll(workload: Workload): Promise<void> {
    const { owner, restarter, reporter, onProgress, log } = this.#settings;
    const label = labelOf(workload);
    const job = new AbortController();
    const stop = job.signal;
    let warned = false;
    const attempt = async (): Promise<void> => {
      await restarter.awaitTurn(owner, workload, stop);
      if (this.#next === workload) this.#next = undefined;
      this.#startNext();
      if (stop.aborted) return;
      const revision = this.#revision;
      const obstacle = await restarter.roll(owner, workload, revision, stop).catch(async (error: unknown) => {
        if (!warned) await reporter.warn(asMimirError(error, label));
        warned = true;
        throw error;
      });
      if (stop.aborted) return;
      this.#reached.set(label, revision);
      if (obstacle) logError(log, obstacle, "warn");
      await (obstacle ? reporter.warn(obstacle) : reporter.note("Restarted", `${label} is replacing its pods.`));
    };
    this.#running.set(label, job);
    await retryUntilStopped(attempt, log, stop);
    this.#running.delete(label);
    onProgress();
  }
}
