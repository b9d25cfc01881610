import { Alarm } from "../base/alarm.ts";
import type { Clock } from "../base/clock.ts";
import { asMimirError, MimirError } from "../base/errors.ts";
import { type Log, logError, taggedLog } from "../base/log.ts";
import { Semaphore } from "../base/semaphore.ts";
import { rendererOf } from "../controller/key-renderers.ts";
import { ReportedError } from "../controller/reported-error.ts";
import { SecretSnapshot } from "../controller/secret-snapshot.ts";
import { SecretSyncer } from "../controller/secret-syncer.ts";
import type { Stores } from "../controller/stores.ts";
import { openSession, type VaultSession } from "../controller/vault-session.ts";
import type { TokenRequest } from "../kube/account-token.ts";
import { asDefault } from "../sources/source.ts";
import { type MountSpec, type PodTokens, suppliedToken } from "./attributes.ts";
import { readObjects, type VolumeObject } from "./objects.ts";
import type { VolumeRecords } from "./records.ts";
import { loadMountSpec, storeMountSpec, type VolumeRecord } from "./stored-record.ts";

export interface VolumeSettings {
  stores: Stores;
  records: VolumeRecords;
  /** For a pod whose token the driver does not supply. */
  requestToken(request: TokenRequest): Promise<string>;
  clock: Clock;
  log: Log;
}

export interface MountedFile {
  path: string;
  mode?: number;
  contents: Buffer;
  version: string;
}

// Less than the minute that the driver allows. After it the mount fails, the reads go on, and the kubelet asks again.
const MOUNT_TIMEOUT = 30_000;

/** One volume of one pod: its login, its leases and its files, from the first mount until the pod has ended. */
export class Volume {
  readonly #id: string;
  readonly #settings: VolumeSettings;
  readonly #session: VaultSession;
  readonly #snapshot: SecretSnapshot;
  /** Wakes the mount that waits for its first files. Mounts run one at a time, so at most one does. */
  readonly #mountAlarm: Alarm;
  readonly log: Log;
  #objects: VolumeObject[] = [];
  #syncer?: SecretSyncer;
  #tokens: PodTokens = new Map();
  /** The spec, the login and the count of changes, as they were last saved. */
  #saved: unknown[] = [];
  readonly #oneAtATime = new Semaphore(1);
  #stopped = false;
  spec: MountSpec;

  constructor(id: string, { order, session, stock }: VolumeRecord, settings: VolumeSettings) {
    const spec = loadMountSpec(order);
    const { identity, pod } = spec;
    const { stores, requestToken, clock } = settings;
    const { audience } = identity.auth;
    const serviceAccountToken = async (): Promise<string> =>
      suppliedToken(this.#tokens, audience, clock.wallTime()) ??
      requestToken({ account: identity.account, audience, pod });
    this.#id = id;
    this.#settings = settings;
    this.#mountAlarm = new Alarm(clock);
    this.spec = spec;
    this.log = taggedLog(settings.log, { pod: `${pod.namespace}/${pod.name}` });
    this.#session = openSession(identity, { stores, serviceAccountToken, stored: session, clock, log: this.log });
    this.#snapshot = new SecretSnapshot(stock);
  }

  get failing(): boolean {
    return this.#syncer?.health?.error !== undefined;
  }

  /** Keeps the files current again, from the record of an earlier process. */
  resume(): Promise<void> {
    return this.#oneAtATime.run(() => this.#follow(this.spec));
  }

  /** Gives the files. Only the first mount waits for the store, since they are kept current between mounts. */
  mount(spec: MountSpec, tokens: PodTokens): Promise<MountedFile[]> {
    this.#tokens = tokens;
    return this.#oneAtATime.run(async () => {
      await this.#follow(spec);
      await this.#waitForFirstFiles();
      // A lease is saved before the pod can see it, or a restarted provider would issue a second one.
      this.#save();
      return this.#objects.map(({ name: path, mode }) => ({
        path,
        mode,
        contents: this.#snapshot.current.get(path)?.bytes as Buffer,
        version: String(this.#snapshot.revisionOf(path)),
      }));
    });
  }

  /** Leaves the leases to the next process. */
  async stop(): Promise<void> {
    this.#stopped = true;
    this.#mountAlarm.ringBy(0);
    await this.#oneAtATime.run(async () => this.#syncer?.stop());
    this.#saveAndWakeMount();
  }

  async revoke(): Promise<void> {
    await this.stop();
    await this.#session.login.revoke(this.#snapshot.credentials);
    this.#settings.records.remove(this.#id);
  }

  /** Starts syncing `spec`. After an edit of the SecretProviderClass, paths that it still names keep their leases. */
  async #follow(spec: MountSpec): Promise<void> {
    const { objects: text, interval = Infinity } = spec;
    if (this.#stopped || (this.#syncer && text === this.spec.objects && spec.interval === this.spec.interval)) return;
    const objects = await readObjects(text);
    await this.#syncer?.stop();
    const keyRenderers = objects.map(({ keyRenderer }) => keyRenderer);
    this.spec = spec;
    this.#objects = objects;
    this.#syncer = new SecretSyncer({
      renderer: rendererOf(keyRenderers, { label: "objects", definition: text, interval }),
      snapshot: this.#snapshot,
      sources: asDefault(this.#session.source),
      onProgress: () => this.#saveAndWakeMount(),
      clock: this.#settings.clock,
      log: this.log,
    });
  }

  async #waitForFirstFiles(): Promise<void> {
    const { clock } = this.#settings;
    const deadline = clock.now() + MOUNT_TIMEOUT;
    while (this.#stopped || !this.#syncer?.rendered) {
      const error = this.#syncer?.health?.error;
      if (error && !this.#stopped) throw new ReportedError(error);
      if (this.#stopped || clock.now() >= deadline) throw this.#notReadyError();
      await this.#mountAlarm.sleepUntil(deadline);
    }
  }

  #notReadyError(): MimirError {
    return new MimirError({
      code: "MIMIR_STORE_UNAVAILABLE",
      place: this.spec.identity.address,
      reason: this.#stopped ? "The provider has stopped serving this volume." : "The store has not answered yet.",
      remedy: "The kubelet tries again. If this lasts, check the way from the provider to the store.",
    });
  }

  #saveAndWakeMount(): void {
    try {
      if (this.#syncer) this.#save();
    } catch (error) {
      logError(this.log, asMimirError(error, "state"));
    }
    this.#mountAlarm.ringBy(0);
  }

  #save(): void {
    const session = this.#session.login.stored;
    const parts = [this.spec, session, this.#snapshot.changes];
    if (parts.every((part, index) => part === this.#saved[index])) return;
    this.#settings.records.save(this.#id, { order: storeMountSpec(this.spec), session, stock: this.#snapshot.stored });
    this.#saved = parts;
  }
}
