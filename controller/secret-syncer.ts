import { setMaxListeners } from "node:events";
import { Alarm } from "../base/alarm.ts";
import type { Clock } from "../base/clock.ts";
import { digestOf } from "../base/envelope.ts";
import { asMimirError } from "../base/errors.ts";
import { type Log, logError } from "../base/log.ts";
import type { SecretCache } from "../engine/cache/secret-cache.ts";
import { Engine } from "../engine/engine.ts";
import type { FileHealth } from "../engine/health.ts";
import { fixedRenderers } from "../engine/render/renderer.ts";
import type { Sources } from "../sources/source.ts";
import type { CrashGuard } from "./crash-guard.ts";
import { credentialsOnly, cutDownRecord } from "./large-records.ts";
import type { NamespaceQuota } from "./namespace-quota.ts";
import { BudgetedRenderer, type RendererSettings } from "./render/budgeted-renderer.ts";
import { CLOSED_SANDBOX } from "./render/pass.ts";
import type { SecretSnapshot } from "./secret-snapshot.ts";
import { CRASHED_TWICE, damagedRecord } from "./stored-record.ts";
import { RENEWAL } from "./vault-session.ts";

export interface SyncerSettings {
  rendering: RendererSettings;
  snapshot: SecretSnapshot;
  sources(stop: AbortSignal): Sources;
  /** The uid of the MimirSecret or the id of the volume, by which `guard` knows its work. */
  ownerId: string;
  guard?: CrashGuard;
  /** It counts `snapshot` until the owner releases that. */
  quota: NamespaceQuota;
  /** Called after each round of work, whether or not anything changed. */
  onProgress(): void;
  clock: Clock;
  log: Log;
}

// How long `stop` waits for requests under way. One may be creating an account, whose lease would otherwise be lost.
const DRAIN_TIMEOUT = 5000;

// A little longer than the first pause after a crash.
const ENDS_SOON = 60_000;

/** Runs an engine that keeps the files of one Secret or volume current in a SecretSnapshot. */
export class SecretSyncer {
  readonly #settings: SyncerSettings;
  readonly #stop = new AbortController();
  readonly #running: Promise<void>;
  /** What the guard calls the taking over of saved state, and the rendering of this definition. */
  readonly #work: { resume: string; render: string };
  #renderer: BudgetedRenderer;
  #engine: Engine;
  health?: FileHealth;

  constructor(settings: SyncerSettings) {
    const { ownerId, rendering } = settings;
    // Each request that waits for its turn listens, and Node would warn of a leak above ten.
    setMaxListeners(0, this.#stop.signal);
    this.#settings = settings;
    this.#work = { resume: digestOf([ownerId]), render: digestOf([ownerId, rendering.definition]) };
    [this.#renderer, this.#engine] = this.#newEngine();
    this.#running = this.#run()
      .catch(() => this.#runWithoutSavedState())
      .catch((error: unknown) => this.#giveUp(error));
  }

  get cache(): SecretCache {
    return this.#engine.cache;
  }

  /** Whether the snapshot's files came from this renderer, and not from one that it replaced. */
  get rendered(): boolean {
    return this.#settings.snapshot.state.outputs.some(({ id }) => id === this.#renderer.id);
  }

  /** Whether a pass is under way, or waiting for its turn. */
  get rendering(): boolean {
    return this.#renderer.running;
  }

  /** Revokes nothing. Afterwards the snapshot has all that a successor needs. */
  async stop(): Promise<void> {
    const { clock } = this.#settings;
    this.#stop.abort();
    await this.#running;
    this.#renderer.stop();
    this.cache.stop();
    if (this.cache.busy) {
      const alarm = new Alarm(clock);
      this.cache.listeners.add(() => alarm.ringBy(this.cache.busy ? Infinity : 0));
      await alarm.sleepUntil(clock.now() + DRAIN_TIMEOUT);
    }
    this.#engine.close();
    for (const key of Object.values(this.#work)) this.#settings.guard?.end(key);
  }

  #newEngine(): [BudgetedRenderer, Engine] {
    const { rendering, snapshot, guard, quota, clock, log } = this.#settings;
    const checked: RendererSettings["checked"] = async () => {
      const keys = await rendering.checked();
      if (!this.#stop.signal.aborted)
        guard?.beginUnlessSetAside(this.#work.render, rendering.place, this.#credentialIsEnding());
      return keys;
    };
    const renderer = new BudgetedRenderer(
      { ...rendering, checked },
      { cache: () => this.cache, snapshot, quota, clock },
    );
    const output = { renderers: fixedRenderers([renderer]), publisher: snapshot, state: snapshot };
    const sources = this.#settings.sources(this.#stop.signal);
    return [renderer, new Engine({ ...output, sources, sandbox: CLOSED_SANDBOX, renewal: RENEWAL, clock, log })];
  }

  /** Whether a credential in the published files has been replaced, or is about to end. */
  #credentialIsEnding(): boolean {
    const { snapshot, clock } = this.#settings;
    const replaced = snapshot.state.outputs.some(({ basis }) => basis.some(([, earlier]) => earlier?.credential));
    return replaced || (this.health?.expiresAt ?? Infinity) < clock.wallTime() + ENDS_SOON;
  }

  async #run(): Promise<void> {
    const { snapshot, guard, onProgress } = this.#settings;
    if (snapshot.state.holdings.length > 0) this.#dropWhatMayHaveCrashed(guard?.begin(this.#work.resume) ?? 0);
    await this.#engine.resume(snapshot.state, { verify: false });
    this.#renderer.start(snapshot.current);
    await this.#engine.keepCurrent(this.#stop.signal, {
      onHealth: ([health]) => {
        this.health = health;
        this.#renderer.notePublished(snapshot.current);
        onProgress();
        guard?.end(this.#work.resume);
        // A fallback that skipped the pause has not shown that the current secrets are harmless, so the crash still counts.
        const isSetAside = health?.error?.code === "MIMIR_SET_ASIDE";
        if (!this.rendering && !this.cache.busy && !isSetAside) guard?.end(this.#work.render);
      },
    });
  }

  /** `crashes` is how many processes in a row have ended while they took this state over. */
  #dropWhatMayHaveCrashed(crashes: number): void {
    const { snapshot, log } = this.#settings;
    if (crashes === 0) return;
    const place = "saved state";
    logError(log, crashes > 1 ? damagedRecord(place, CRASHED_TWICE) : cutDownRecord(place, "crash"), "warn");
    if (crashes > 1) snapshot.forgetReplies();
    else snapshot.save(credentialsOnly(snapshot.state));
  }

  /** No failure of a source or a template ends an engine. Saved state that contradicts itself can. */
  #runWithoutSavedState(): Promise<void> {
    const { snapshot, guard, log } = this.#settings;
    logError(log, damagedRecord("saved state", "is damaged"), "warn");
    this.#renderer.stop();
    this.cache.stop();
    guard?.end(this.#work.resume);
    snapshot.forgetReplies();
    [this.#renderer, this.#engine] = this.#newEngine();
    return this.#run();
  }

  #giveUp(cause: unknown): void {
    const { rendering, onProgress, log } = this.#settings;
    const error = asMimirError(cause, rendering.place);
    logError(log, error);
    this.health = { ...this.health, file: rendering.label, error };
    onProgress();
  }
}
