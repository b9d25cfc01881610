import { Alarm } from "../base/alarm.ts";
import type { Clock } from "../base/clock.ts";
import type { Log } from "../base/log.ts";
import type { SecretCache } from "../engine/cache/secret-cache.ts";
import { Engine } from "../engine/engine.ts";
import type { FileHealth } from "../engine/health.ts";
import { fixedRenderers } from "../engine/render/renderer.ts";
import type { Sources } from "../sources/source.ts";
import { BudgetedRenderer, type RendererSettings } from "./render/budgeted-renderer.ts";
import { CLOSED_SANDBOX } from "./render/pass.ts";
import type { SecretSnapshot } from "./secret-snapshot.ts";
import { RENEWAL } from "./vault-session.ts";

export interface SyncerSettings {
  rendering: RendererSettings;
  snapshot: SecretSnapshot;
  sources: Sources;
  /** Called after each round of work, whether or not anything changed. */
  onProgress(): void;
  /** Called if the engine itself fails, after which it does nothing more. Without it, that ends the process. */
  onFailure?(error: unknown): void;
  clock: Clock;
  log: Log;
}

// How long `stop` waits for requests under way. One may be creating an account, whose lease would otherwise be lost.
const DRAIN_TIMEOUT = 5000;

/** Runs an engine that keeps the files of one Secret or volume current in a SecretSnapshot. */
export class SecretSyncer {
  readonly #settings: SyncerSettings;
  readonly #renderer: BudgetedRenderer;
  readonly #engine: Engine;
  readonly #stop = new AbortController();
  readonly #running: Promise<void>;
  health?: FileHealth;

  constructor(settings: SyncerSettings) {
    const { rendering, snapshot, sources, clock, log } = settings;
    const renderer = new BudgetedRenderer(rendering, { cache: () => this.cache, clock });
    const output = { renderers: fixedRenderers([renderer]), publisher: snapshot, state: snapshot };
    this.#settings = settings;
    this.#renderer = renderer;
    this.#engine = new Engine({ ...output, sources, sandbox: CLOSED_SANDBOX, renewal: RENEWAL, clock, log });
    this.#running = this.#run().catch(settings.onFailure);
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
  }

  async #run(): Promise<void> {
    const { snapshot, onProgress } = this.#settings;
    await this.#engine.resume(snapshot.state, { verify: false });
    this.#renderer.start(snapshot.current);
    await this.#engine.keepCurrent(this.#stop.signal, {
      onHealth: ([health]) => {
        this.health = health;
        this.#renderer.notePublished(snapshot.current);
        onProgress();
      },
    });
  }
}
