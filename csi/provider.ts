import { errorsIn } from "../base/errors.ts";
import { logError } from "../base/log.ts";
import { listOf } from "../base/words.ts";
import { type PodName, readAttributes } from "./attributes.ts";
import { storeMountSpec, volumeIdOf } from "./stored-record.ts";
import { type MountedFile, Volume, type VolumeSettings } from "./volume.ts";

/** The volumes of one node. */
export class Provider {
  readonly #settings: VolumeSettings;
  readonly #volumes = new Map<string, Volume>();
  readonly #revocations = new Set<Promise<unknown>>();

  constructor(settings: VolumeSettings) {
    this.#settings = settings;
  }

  get volumes(): Volume[] {
    return [...this.#volumes.values()];
  }

  get pods(): PodName[] {
    return [...new Map(this.volumes.map(({ spec: { pod } }) => [pod.uid, pod])).values()];
  }

  /** Takes over from an earlier process. */
  async resume(): Promise<void> {
    const { records, log } = this.#settings;
    for (const [id, record] of records.load(log)) {
      try {
        const volume = new Volume(id, record, this.#settings);
        this.#volumes.set(id, volume);
        await volume.resume();
      } catch (error) {
        for (const each of errorsIn(error, "saved state")) logError(log, each, "warn");
        if (!this.#volumes.has(id)) records.remove(id);
      }
    }
  }

  async mount(attributes: string, targetPath: string): Promise<MountedFile[]> {
    const { spec, tokens, ignored } = readAttributes(attributes, this.#settings.stores);
    // After a change of role or store, the old volume is kept too, since the app may still use what it issued.
    const id = volumeIdOf(spec, targetPath);
    let volume = this.#volumes.get(id);
    if (!volume) {
      volume = new Volume(id, { order: storeMountSpec(spec) }, this.#settings);
      this.#volumes.set(id, volume);
      if (ignored.length > 0) volume.log.warn({}, `TLS is set by the administrator, and not by ${listOf(ignored)}.`);
    }
    return volume.mount(spec, tokens);
  }

  /** For a pod none of whose containers will run again. */
  async release(podUid: string): Promise<void> {
    const ended = [...this.#volumes].filter(([, { spec }]) => spec.pod.uid === podUid);
    for (const [id] of ended) this.#volumes.delete(id);
    const revocation = Promise.all(ended.map(([, volume]) => volume.revoke()));
    this.#revocations.add(revocation);
    await revocation.finally(() => this.#revocations.delete(revocation));
  }

  async stop(): Promise<void> {
    await Promise.allSettled([...this.volumes.map((volume) => volume.stop()), ...this.#revocations]);
  }
}
