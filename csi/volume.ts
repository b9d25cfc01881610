import type { Clock } from "../base/clock.ts";
import { asMimirError, MimirError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { logError, taggedLog } from "../base/log.ts";
import { recipeOf } from "../controller/key-renderers.ts";
import { Login } from "../controller/login.ts";
import { ReportedError } from "../controller/reported-error.ts";
import { SecretSnapshot } from "../controller/secret-snapshot.ts";
import { SecretSyncer } from "../controller/secret-syncer.ts";
import type { Stores } from "../controller/stores.ts";
import type { TokenRequest } from "../kube/account-token.ts";
import { type MountSpec, type PodTokens, suppliedToken } from "./attributes.ts";
import { readObjects, type VolumeObject } from "./objects.ts";
import type { VolumeRecord, VolumeRecords } from "./records.ts";

export interface VolumeSettings {
  stores: Stores;
  records: VolumeRecords;
  /** For a pod whose token the driver does not supply. */
  requestToken(wish: TokenRequest): Promise<string>;
  clock: Clock;
  log: Log;
}

export interface MountedFile {
  path: string;
  mode?: number;
  contents: Buffer;
  version: string;
}

// Within the minute that the driver gives a rotation. The work goes on, and the kubelet asks again.
const MOUNT_PATIENCE = 30_000;

/** One volume of one pod: its login, its leases and its files, from the first mount until the pod has ended. */
export class Volume {
  readonly #id: string;
  readonly #settings: VolumeSettings;
  readonly #login: Login;
  readonly #stock: SecretSnapshot;
  readonly #waiting = new Set<() => void>();
  readonly log: Log;
  #objects: VolumeObject[] = [];
  #supply?: SecretSyncer;
  #tokens: PodTokens = new Map();
  #saved: unknown[] = [];
  #turn: Promise<unknown> = Promise.resolve();
  #stopped = false;
  order: MountSpec;

  constructor(id: string, { order, session, stock }: VolumeRecord, settings: VolumeSettings) {
    const { identity, pod } = order;
    const { stores, requestToken, clock } = settings;
    const { audience } = identity.auth;
    const serviceAccountToken = async (): Promise<string> =>
      suppliedToken(this.#tokens, audience, clock.now()) ?? requestToken({ account: identity.account, audience, pod });
    this.#id = id;
    this.#settings = settings;
    this.order = order;
    this.log = taggedLog(settings.log, { pod: `${pod.namespace}/${pod.name}` });
    this.#login = new Login({ identity, stores, serviceAccountToken, saved: session, clock, log: this.log });
    this.#stock = new SecretSnapshot(stock);
  }

  get failing(): boolean {
    return this.#supply?.health?.error !== undefined;
  }

  /** Goes on with a saved order. */
  resume(): Promise<void> {
    return this.#inTurn(() => this.#follow(this.order));
  }

  /** Once it has files it asks the store for nothing: they are kept current between mounts. */
  mount(order: MountSpec, tokens: PodTokens): Promise<MountedFile[]> {
    this.#tokens = tokens;
    return this.#inTurn(async () => {
      await this.#follow(order);
      await this.#firstFiles();
      // A lease is on record before the pod can see it.
      this.#save();
      return this.#objects.map(({ name: path, mode }) => ({
        path,
        mode,
        contents: this.#stock.current.get(path)?.bytes as Buffer,
        version: String(this.#stock.revisionOf(path)),
      }));
    });
  }

  /** Leaves the leases to the next process. */
  async stop(): Promise<void> {
    this.#stopped = true;
    this.#wakeMounts();
    await this.#inTurn(async () => this.#supply?.stop());
    this.#progress();
  }

  async revoke(): Promise<void> {
    await this.stop();
    await this.#login.revoke(this.#stock.leaseIds);
    this.#settings.records.remove(this.#id);
  }

  #inTurn<Result>(task: () => Promise<Result>): Promise<Result> {
    const result = this.#turn.then(task);
    this.#turn = result.catch(() => {});
    return result;
  }

  /** An edited class keeps the leases of the paths that it still names. */
  async #follow(order: MountSpec): Promise<void> {
    const { objects: text, interval = Infinity } = order;
    if (this.#stopped || (this.#supply && text === this.order.objects && order.interval === this.order.interval))
      return;
    const objects = await readObjects(text);
    await this.#supply?.stop();
    const parts = objects.map(({ part }) => part);
    this.order = order;
    this.#objects = objects;
    this.#supply = new SecretSyncer({
      recipe: recipeOf(parts, { label: "objects", definition: text, interval }),
      stock: this.#stock,
      login: this.#login,
      onProgress: () => this.#progress(),
      clock: this.#settings.clock,
      log: this.log,
    });
  }

  async #firstFiles(): Promise<void> {
    const { clock } = this.#settings;
    const deadline = clock.now() + MOUNT_PATIENCE;
    const cancel = clock.at(deadline, () => this.#wakeMounts());
    try {
      while (this.#stopped || !this.#supply?.rendered) {
        const error = this.#supply?.health?.error;
        if (error && !this.#stopped) throw new ReportedError(error);
        if (this.#stopped || clock.now() >= deadline) throw this.#notYet();
        await new Promise<void>((wake) => this.#waiting.add(wake));
      }
    } finally {
      cancel();
    }
  }

  #notYet(): MimirError {
    return new MimirError({
      code: "MIMIR_STORE_UNAVAILABLE",
      place: this.order.identity.address,
      reason: this.#stopped ? "The provider has stopped serving this volume." : "The store has not answered yet.",
      remedy: "The kubelet tries again. If this lasts, check the way from the provider to the store.",
    });
  }

  #progress(): void {
    try {
      if (this.#supply) this.#save();
    } catch (error) {
      logError(this.log, asMimirError(error, "state"));
    }
    this.#wakeMounts();
  }

  #wakeMounts(): void {
    for (const wake of this.#waiting) wake();
    this.#waiting.clear();
  }

  #save(): void {
    const marks = [this.order, this.#login.tokens, this.#stock.changes];
    if (marks.every((mark, index) => mark === this.#saved[index])) return;
    this.#settings.records.save(this.#id, { order: this.order, session: this.#login.tokens, stock: this.#stock.saved });
    this.#saved = marks;
  }
}
