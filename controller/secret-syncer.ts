import type { Renderer } from "../agent/renderers/listed-secrets.ts";
import type { Clock } from "../base/clock.ts";
import type { Log } from "../base/log.ts";
import type { SecretCache } from "../engine/cache/secret-cache.ts";
import { Engine } from "../engine/engine.ts";
import type { FileHealth } from "../engine/health.ts";
import { PLAN_VERSION, type Plan } from "../plan/plan.ts";
import type { SecretStore } from "../sources/vault/secret-reader.ts";
import { type Login, RENEWAL } from "./login.ts";
import type { SecretSnapshot } from "./secret-snapshot.ts";

export interface SyncerSettings {
  recipe: Renderer;
  stock: SecretSnapshot;
  login: Login;
  /** In place of the login's own. */
  store?: SecretStore;
  /** Called after each round of work, whether or not anything changed. */
  onProgress(): void;
  clock: Clock;
  log: Log;
}

// A request under way may be making an account, which would be lost with its reply.
const LAST_REPLIES = 5000;

/** The agent's engine with no pod round it: it keeps one recipe's files current in a `SecretSnapshot`. */
export class SecretSyncer {
  readonly #settings: SyncerSettings;
  readonly #engine: Engine;
  readonly #stop = new AbortController();
  readonly #running: Promise<void>;
  readonly #wake = (): void => this.cache.onProgress();
  health?: FileHealth;

  constructor(settings: SyncerSettings) {
    const { recipe, stock, login, store = login.store, clock, log } = settings;
    this.#settings = settings;
    // Templates get no variables: the process's own are not the namespace's to see.
    const surroundings = { plan: planFor(login), env: {}, clock, log };
    this.#engine = new Engine({
      ...surroundings,
      store,
      session: login,
      publisher: stock,
      state: stock,
      recipes: [recipe],
    });
    login.listeners.add(this.#wake);
    this.#running = this.#run();
  }

  get cache(): SecretCache {
    return this.#engine.cache;
  }

  /** Whether the stock's files came from this recipe, and not from one that it replaced. */
  get rendered(): boolean {
    const { stock, recipe } = this.#settings;
    return stock.load().outputs.some(({ id }) => id === recipe.id);
  }

  /** Revokes nothing. Afterwards the stock has all that a successor needs. */
  async stop(): Promise<void> {
    const { login, clock } = this.#settings;
    login.listeners.delete(this.#wake);
    this.#stop.abort();
    await this.#running;
    this.cache.stop();
    if (this.cache.busy) {
      await new Promise<void>((done) => {
        const cancel = clock.at(clock.now() + LAST_REPLIES, done);
        this.cache.onProgress = () => {
          if (this.cache.busy) return;
          cancel();
          done();
        };
      });
    }
    this.#engine.close();
  }

  async #run(): Promise<void> {
    const { stock, onProgress } = this.#settings;
    await this.#engine.resume(stock.load(), { verify: false });
    await this.#engine.keepCurrent(this.#stop.signal, {
      onHealth: ([health]) => {
        this.health = health;
        onProgress();
      },
    });
  }
}

/** The engine takes its timing from this. What to render comes from the recipe. */
function planFor({ identity: { address, auth } }: Login): Plan {
  return {
    version: PLAN_VERSION,
    mode: "sidecar",
    store: { address, allowed: [] },
    auth,
    secrets: [],
    templates: [],
    files: [],
    perms: 0o400,
    mountPath: "/mnt/secrets",
    refresh: "never",
    renewal: RENEWAL,
    startupTimeout: 0,
    envFormat: "shell",
    logLevel: "info",
  };
}
