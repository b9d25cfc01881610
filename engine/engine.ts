import type { Notifier } from "../agent/actions/notifier.ts";
import type { Renderer } from "../agent/renderers/listed-secrets.ts";
import { PodRenderers } from "../agent/renderers/pod-renderers.ts";
import { PodSandbox } from "../agent/renderers/pod-sandbox.ts";
import type { TemplateFolder } from "../agent/renderers/template-folder.ts";
import type { State, StateStore } from "../agent/state-file.ts";
import { Alarm, type Clock } from "../base/clock.ts";
import { MimirError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { listOf } from "../base/words.ts";
import type { Plan } from "../plan/plan.ts";
import { labelOf } from "../sources/request.ts";
import type { Session } from "../sources/vault/login.ts";
import { reachabilityRemedy } from "../sources/vault/network-errors.ts";
import type { SecretStore } from "../sources/vault/secret-reader.ts";
import type { SavedSession } from "../sources/vault/service-account-login.ts";
import { SecretCache } from "./cache/secret-cache.ts";
import { Delivery } from "./delivery.ts";
import type { Publisher } from "./files/file-set.ts";
import { type FileHealth, HealthMonitor } from "./health.ts";
import { Outputs } from "./render/outputs.ts";
import { Checkpoint } from "./state/checkpoint.ts";
import { resumeHoldings } from "./state/saved-entries.ts";
import { resumeOutputs } from "./state/saved-outputs.ts";

export interface EngineOptions {
  plan: Plan;
  store: SecretStore;
  session: Session & { readonly saved?: SavedSession };
  publisher: Publisher;
  state?: StateStore;
  templates?: TemplateFolder;
  /** In place of those of the plan and the folder. */
  recipes?: Renderer[];
  /** What templates see through `env`. */
  env: NodeJS.ProcessEnv;
  clock: Clock;
  log: Log;
}

export interface Observer {
  notifier?: Notifier;
  onHealth?(files: FileHealth[]): void;
}

// Replies that were asked for together are published together, unless one keeps the others waiting this long.
const STRAGGLER_WAIT = 500;

/** Read, render, publish, and wait for the next thing due: once for `mimir-init`, and for ever for `mimir-agent`. */
export class Engine {
  readonly #options: EngineOptions;
  readonly #alarm: Alarm;
  readonly #recipes: PodRenderers;
  readonly #outputs: Outputs;
  readonly #delivery: Delivery;
  readonly #health: HealthMonitor;
  readonly cache: SecretCache;

  constructor(options: EngineOptions) {
    const { plan, store, session, publisher, state, templates, clock, log } = options;
    const cache = new SecretCache({ store, session, renewal: plan.renewal, clock, log });
    const surroundings = new PodSandbox(plan, options.env, templates);
    const outputs = new Outputs({ cache, clock, surroundings, perms: plan.perms });
    const checkpoint = state && new Checkpoint(state, cache, session);
    this.#options = options;
    this.#alarm = new Alarm(clock);
    this.#recipes = new PodRenderers(plan, options.recipes ? undefined : templates, clock, options.recipes);
    this.#outputs = outputs;
    this.#delivery = new Delivery({ outputs, publisher, checkpoint, clock, log });
    this.#health = new HealthMonitor(outputs, cache, log);
    this.cache = cache;
    cache.onProgress = () => this.#alarm.ringBy(clock.now() + (cache.busy ? STRAGGLER_WAIT : 0));
  }

  /** Takes over from an earlier process. With `verify`, what that one held is checked before it is rendered. */
  async resume(saved: State | undefined, { verify }: { verify: boolean }): Promise<void> {
    const { plan, publisher } = this.#options;
    const published = publisher.current;
    resumeHoldings(this.cache, saved?.holdings ?? [], verify);
    await this.#reloadRecipes();
    if (!published) return;
    this.#outputs.inherit(published);
    await resumeOutputs(this.#outputs.all, saved?.outputs ?? [], { plan, cache: this.cache, published });
    this.#delivery.noteRenderings();
  }

  /** Publishes all files or none. Rejects with an AggregateError of all that is wrong; false if it was stopped. */
  async renderFirst(stop: AbortSignal): Promise<boolean> {
    const { plan, clock } = this.#options;
    const deadline = clock.now() + plan.startupTimeout;
    return this.#loop(stop, () => {
      const ready = this.#outputs.complete && !this.#recipes.error;
      this.#delivery.update(ready);
      const fatal = this.#fatalErrors();
      if (fatal.length === 0) this.#checkHealth();
      // Requests under way are waited for, so that one report names every problem.
      if (fatal.length > 0 && !this.cache.busy) throw new AggregateError(fatal);
      if (ready && fatal.length === 0) return true;
      if (clock.now() >= deadline) throw new AggregateError([...fatal, ...this.#timeoutErrors()]);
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
      onHealth?.(this.#health.files);
      return false;
    });
  }

  /** Carries out, before the app starts, the actions of files that it has not been told of. */
  async actAtStart(notifier: Notifier, options: { first: boolean }): Promise<void> {
    await notifier.settle(this.#options.publisher.current ?? new Map(), this.#delivery.published, options);
  }

  refreshNow(): void {
    this.cache.refreshNow();
    this.#recipes.dueAt = 0;
    this.#alarm.ringBy(0);
  }

  /** Starts nothing more, and puts on record what has arrived. */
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
        if (this.#recipes.dueAt <= this.#options.clock.now()) await this.#reloadRecipes();
        this.#outputs.update({ allKnown: !this.#recipes.error });
        this.#adjustHoldings();
        this.cache.startDue();
        if (finished()) return true;
        await this.#alarm.sleepUntil(Math.min(this.cache.dueAt, this.#recipes.dueAt, this.#delivery.dueAt));
      }
      return false;
    } finally {
      stop.removeEventListener("abort", wake);
    }
  }

  #adjustHoldings(): void {
    const intervals = this.#outputs.intervals();
    this.cache.setIntervals(intervals);
    // A recipe that has never run to its end may yet ask for a request that an earlier process made.
    if (this.#recipes.error || !this.#outputs.all.every(({ last }) => last)) return;
    // The app has the published files, whatever has been rendered since.
    const published = this.#delivery.published.flatMap(({ basis }) => [...basis.keys()]);
    this.cache.retain(new Set([...intervals.keys(), ...published]));
  }

  async #reloadRecipes(): Promise<void> {
    const recipes = await this.#recipes.reload();
    if (recipes) this.#outputs.setRecipes(recipes);
  }

  #checkHealth(notifier?: Notifier): void {
    const { published, errors } = this.#delivery;
    const shared = [...errors, this.#recipes.error, this.cache.sessionError].filter((error) => error !== undefined);
    const actionErrorOf = (recipe: Renderer): MimirError | undefined => notifier?.errorOf(recipe);
    this.#health.update(
      { now: this.#options.clock.now(), published, errors: shared, actionErrorOf },
      this.#recipes.warnings,
    );
  }

  #fatalErrors(): MimirError[] {
    const errors = this.#outputs.all.map((output) => this.#outputs.errorOf(output));
    return [this.#recipes.error, ...errors, ...this.#delivery.errors].filter((error) => error !== undefined);
  }

  #timeoutErrors(): MimirError[] {
    const { startupTimeout, store, mesh } = this.#options.plan;
    const waiting = [...this.cache.holdings.values()].filter(({ answer }) => answer.status === "pending");
    const causes = waiting.flatMap(({ error }) => error ?? []);
    const paths = listOf(waiting.map(({ request }) => labelOf(request)));
    const silent = causes.length === 0;
    const timeout = new MimirError({
      code: "MIMIR_STARTUP_TIMEOUT",
      place: store.address,
      reason: `Timed out after ${startupTimeout / 1000}s: ${silent ? "the store did not answer for" : "still without"} ${paths}.`,
      remedy: `${silent ? `${reachabilityRemedy(mesh)} ` : ""}To wait longer, raise startup-timeout.`,
    });
    return [...causes, timeout];
  }
}
