import { Alarm } from "../base/alarm.ts";
import { leadOf } from "../base/clock.ts";
import { MimirError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { listOf } from "../base/words.ts";
import type { Timing } from "../sources/lifetime.ts";
import { labelOf } from "../sources/request.ts";
import type { Sources } from "../sources/source.ts";
import { SecretCache } from "./cache/secret-cache.ts";
import { Delivery } from "./delivery.ts";
import type { FileSet, Publisher } from "./files/file-set.ts";
import { type FileHealth, type HealthDetails, HealthMonitor, inWallTime } from "./health.ts";
import type { Rendering } from "./render/output.ts";
import { Outputs } from "./render/outputs.ts";
import type { Renderer, RendererLoader, TemplateSandbox } from "./render/renderer.ts";
import { Checkpoint, type StateStore } from "./state/checkpoint.ts";
import { resumeCache, resumeOutputs } from "./state/resume.ts";
import { loadClockReading, type StoredState } from "./state/stored-state.ts";

export interface EngineOptions extends Timing {
  sources: Sources;
  renderers: RendererLoader;
  sandbox: TemplateSandbox;
  publisher: Publisher;
  /** Absent where no later process will take over. */
  state?: StateStore;
  /** How long `renderFirst` may take, in milliseconds, and how the user can allow more. Absent for no limit. */
  startup?: { timeout: number; remedy: string };
  log: Log;
}

/** Tells an app that its files have changed. The engine schedules it, and shows its failures in the files' health. */
export interface ChangeNotifier {
  /** Called with the published files after each round. `deadline` is when the credentials that they replaced end. */
  observe(files: FileSet | undefined, renderings: readonly Rendering[], deadline: number): void;
  readonly dueAt: number;
  startDue(): void;
  errorOf(renderer: Renderer): MimirError | undefined;
  /** Set by the engine, to be called when work that `startDue` began has ended. */
  onProgress: () => void;
}

export interface Observer {
  notifier?: ChangeNotifier;
  onHealth?(files: FileHealth[], details: HealthDetails): void;
}

// Replies that were asked for together are published together, unless one keeps the others waiting this long.
const STRAGGLER_WAIT = 500;

// Health is reported this often while requests are under way, so that a slow store does not look like a hung engine.
const BUSY_REPORT_INTERVAL = 30_000;

/** The loop of the agent, operator, CSI provider and CLI: read secrets, render, publish, and sleep until more is due. */
export class Engine {
  readonly #options: EngineOptions;
  readonly #alarm: Alarm;
  readonly #renderers: RendererLoader;
  readonly #outputs: Outputs;
  readonly #delivery: Delivery;
  readonly #health: HealthMonitor;
  #reloadRequested = true;
  readonly cache: SecretCache;

  constructor(options: EngineOptions) {
    const { sources, renderers, sandbox, publisher, state, renewal, clock, log } = options;
    const cache = new SecretCache(sources, { renewal, clock, log });
    const outputs = new Outputs({ cache, clock, sandbox });
    const checkpoint = state && new Checkpoint(state, cache, clock);
    this.#options = options;
    this.#alarm = new Alarm(clock);
    this.#renderers = renderers;
    this.#outputs = outputs;
    this.#delivery = new Delivery({ outputs, publisher, checkpoint, clock, log });
    this.#health = new HealthMonitor(outputs, cache, log);
    this.cache = cache;
    cache.listeners.add(() => this.#alarm.ringBy(clock.now() + (cache.busy ? STRAGGLER_WAIT : 0)));
  }

  /** What the published files were made from. */
  get published(): readonly Rendering[] {
    return this.#delivery.published;
  }

  /** Takes over from an earlier process. With `verify`, its secrets are checked with their sources before any use. */
  async resume(state: StoredState | undefined, { verify }: { verify: boolean }): Promise<void> {
    const published = this.#options.publisher.current;
    if (state?.clock) this.#options.clock.catchUp(loadClockReading(state.clock));
    if (state) resumeCache(this.cache, state, verify);
    await this.#reloadRenderers();
    if (!published) return;
    this.#outputs.inherit(published);
    const context = { renderers: this.#renderers, cache: this.cache, published };
    if (state) await resumeOutputs(this.#outputs.all, state, context);
    this.#delivery.noteRenderings();
  }

  /** Publishes all files or none. Rejects with an AggregateError of all that is wrong; false if it was stopped. */
  async renderFirst(stop: AbortSignal, { onHealth }: Pick<Observer, "onHealth"> = {}): Promise<boolean> {
    const { startup, clock } = this.#options;
    const deadline = clock.now() + (startup?.timeout ?? Infinity);
    return this.#loop(stop, () => {
      const ready = this.#outputs.complete && !this.#renderers.error;
      this.#delivery.update(ready);
      const fatal = this.#fatalErrors();
      if (fatal.length === 0) this.#checkHealth();
      // Requests under way are waited for, so that one report names every problem.
      if (fatal.length > 0 && !this.cache.busy) throw new AggregateError(fatal);
      if (ready && fatal.length === 0) return true;
      if (startup && clock.now() >= deadline) throw new AggregateError([...fatal, ...this.#timeoutErrors(startup)]);
      this.#reportHealth(onHealth);
      this.#alarm.ringBy(deadline);
      return false;
    });
  }

  /** Keeps the files current until `stop`. No error ends it: the last good files stay. */
  async keepCurrent(stop: AbortSignal, { notifier, onHealth }: Observer = {}): Promise<void> {
    const { publisher } = this.#options;
    if (notifier) notifier.onProgress = () => this.#alarm.ringBy(0);
    notifier?.observe(publisher.current, this.#delivery.published, Infinity);
    await this.#loop(stop, () => {
      const oldCredentialsEnd = this.#health.files.reduce(
        (end, file) => Math.min(end, file.expiresAt ?? end),
        Infinity,
      );
      this.#delivery.update(true);
      notifier?.observe(publisher.current, this.#delivery.published, oldCredentialsEnd);
      notifier?.startDue();
      this.#alarm.ringBy(notifier?.dueAt ?? Infinity);
      this.#checkHealth(notifier);
      this.#reportHealth(onHealth);
      return false;
    });
  }

  /** Keeps logins and leases alive, and publishes nothing, until `task` has ended. */
  async renewDuring(task: Promise<void>): Promise<void> {
    const ended = new AbortController();
    const saveOnly = (): false => {
      this.#delivery.update(false);
      return false;
    };
    await Promise.all([task.finally(() => ended.abort()), this.#loop(ended.signal, saveOnly)]);
  }

  refreshNow(): void {
    this.cache.refreshNow();
    this.#reloadRequested = true;
    this.#alarm.ringBy(0);
  }

  /** Starts no more requests, and saves the replies that have arrived. */
  close(): void {
    this.cache.stop();
    this.#delivery.save();
    this.#options.publisher.sweep();
  }

  async #loop(stop: AbortSignal, finished: () => boolean): Promise<boolean> {
    const wake = (): void => this.#alarm.ringBy(0);
    stop.addEventListener("abort", wake);
    try {
      while (!stop.aborted) {
        if (this.#reloadRequested || this.#renderers.dueAt <= this.#options.clock.now()) await this.#reloadRenderers();
        this.#outputs.update({ allKnown: !this.#renderers.error });
        this.#adjustCache();
        this.cache.startDue();
        if (finished()) return true;
        const parts = [this.cache, this.#renderers, this.#outputs, this.#delivery];
        await this.#alarm.sleepUntil(Math.min(...parts.map(({ dueAt }) => dueAt)));
      }
      return false;
    } finally {
      stop.removeEventListener("abort", wake);
    }
  }

  #adjustCache(): void {
    const intervals = this.#outputs.intervals();
    this.cache.setIntervals(intervals);
    // Drop nothing until every renderer has succeeded once: one may yet need a lease that an earlier process saved.
    if (this.#renderers.error || !this.#outputs.all.every(({ last }) => last)) return;
    // The secrets in the published files stay in use, even if newer files without them could not be published.
    const published = this.#delivery.published.flatMap(({ inputs }) => [...inputs.keys()]);
    this.cache.retain(new Set([...intervals.keys(), ...published]));
  }

  async #reloadRenderers(): Promise<void> {
    this.#reloadRequested = false;
    const renderers = await this.#renderers.reload();
    if (renderers) this.#outputs.setRenderers(renderers);
  }

  #checkHealth(notifier?: ChangeNotifier): void {
    const { published, errors } = this.#delivery;
    const loginErrors = [...this.cache.logins.values()].map(({ error }) => error);
    const shared = [...errors, this.#renderers.error, ...loginErrors].filter((error) => error !== undefined);
    const actionErrorOf = (renderer: Renderer): MimirError | undefined => notifier?.errorOf(renderer);
    this.#health.update(
      { now: this.#options.clock.now(), published, errors: shared, actionErrorOf },
      this.#renderers.warnings ?? [],
    );
  }

  #reportHealth(onHealth: Observer["onHealth"]): void {
    if (!onHealth) return;
    const { clock } = this.#options;
    const [now, lead] = [clock.now(), leadOf(clock)];
    const dueAt = Math.min(this.cache.dueAt, this.cache.busy ? now + BUSY_REPORT_INTERVAL : Infinity);
    this.#alarm.ringBy(dueAt);
    const { files, errors } = this.#health;
    onHealth(inWallTime(files, lead), { errors, wallTime: now - lead, dueIn: dueAt - now });
  }

  #fatalErrors(): MimirError[] {
    const errors = this.#outputs.all.map((output) => this.#outputs.errorOf(output));
    return [this.#renderers.error, ...errors, ...this.#delivery.errors].filter((error) => error !== undefined);
  }

  #timeoutErrors({ timeout, remedy }: NonNullable<EngineOptions["startup"]>): MimirError[] {
    const waiting = [...this.cache.entries.values()].filter(({ answer }) => answer.status === "pending");
    const causes = waiting.flatMap(({ error }) => error ?? []);
    const paths = listOf(waiting.map(({ request }) => labelOf(request)));
    const [source] = [...waiting.map((entry) => entry.source), ...this.cache.sources.values()];
    const silent = causes.length === 0;
    const timedOut = new MimirError({
      code: "MIMIR_STARTUP_TIMEOUT",
      place: source?.address ?? "sources",
      reason: `Timed out after ${timeout / 1000}s: ${silent ? "the store did not answer for" : "still without"} ${paths}.`,
      remedy: silent ? `${source?.unreachableRemedy} ${remedy}` : remedy,
    });
    return [...causes, timedOut];
  }
}
