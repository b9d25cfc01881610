import { setImmediate } from "node:timers/promises";
import { errorsIn, MimirError } from "../base/errors.ts";
import { logError, logWarning } from "../base/log.ts";
import { listOf } from "../base/words.ts";
import { BASE_COST, NamespaceQuota } from "../controller/namespace-quota.ts";
import { type MountSpec, type PodName, readAttributes, readCaller } from "./attributes.ts";
import type { MountedFile } from "./class-sync.ts";
import { storeMountSpec, type VolumeRecord, volumeIdOf } from "./stored-record.ts";
import { Volume, type VolumeSettings } from "./volume.ts";

export interface ProviderSettings extends Omit<VolumeSettings, "quota"> {
  /** In bytes. By default, the container's. */
  memoryLimit?: number;
}

const ALERT_INTERVAL = 5000;

// A class is held as text and parsed, as is an edit of it, and it is in the volume's record, which is in memory too.
const costOf = ({ objects }: MountSpec): number => BASE_COST + 8 * objects.length;

/** The volumes of one node. */
export class Provider {
  readonly #settings: VolumeSettings;
  readonly #quota: NamespaceQuota;
  readonly #volumes = new Map<string, Volume>();
  readonly #revocations = new Set<Promise<unknown>>();
  #cancelAlerts = (): void => {};

  constructor(settings: ProviderSettings) {
    this.#quota = new NamespaceQuota(settings.memoryLimit);
    this.#settings = { ...settings, quota: this.#quota };
  }

  get volumes(): Volume[] {
    return [...this.#volumes.values()];
  }

  /** How many mounts have a fault. */
  get failing(): number {
    return new Set(this.volumes.filter(({ failing }) => failing).map(({ id, targetPath }) => targetPath ?? id)).size;
  }

  get pods(): PodName[] {
    return [...new Map(this.volumes.map(({ spec: { pod } }) => [pod.uid, pod])).values()];
  }

  /** Takes over from an earlier process. It empties `saved`, so that the records' memory is freed. */
  async resume(saved: Map<string, VolumeRecord>): Promise<void> {
    const { records, log } = this.#settings;
    this.#alert();
    for (const [id, record] of saved) {
      saved.delete(id);
      try {
        const volume = new Volume(id, record, this.#settings);
        this.#volumes.set(id, volume);
        this.#quota.note(volume.spec.pod.namespace, id, costOf(volume.spec));
        volume.resume();
        // One at a time, so that a crash is put down to the volume that caused it.
        await setImmediate();
      } catch (error) {
        for (const each of errorsIn(error, "saved state")) logError(log, each, "warn");
        if (!this.#volumes.has(id)) records.remove(id);
      }
    }
  }

  /**
   * While the class does not work, a pod that has been served goes on getting the last one that did, so that a typo
   * does not let its credentials expire. The driver then sees no failure, so the volume reports it.
   */
  async mount(attributes: string, targetPath: string): Promise<MountedFile[]> {
    const { podUid, className = "", tokens } = readCaller(attributes);
    for (const volume of this.#volumesAt(podUid, targetPath)) volume.notePoll(targetPath, tokens);
    await Promise.all(this.#volumesAt(podUid, targetPath).map((volume) => volume.wake()));
    let asked: Volume | undefined;
    try {
      const { spec, ignored } = readAttributes(attributes, this.#settings.stores);
      asked = this.#volumeFor(spec, targetPath, ignored);
      asked.notePoll(targetPath, tokens);
      const files = await asked.mount(spec);
      for (const other of this.#volumesAt(podUid, targetPath)) if (other !== asked) this.#retire(other);
      return files;
    } catch (cause) {
      const errors = errorsIn(cause, "mount");
      const last = this.#lastServed(podUid, targetPath);
      // The store knows the new role and denies it the secret. That is access withdrawn, which the old role must not undo.
      if (asked && last !== asked && errors.some(({ code }) => code === "MIMIR_DENIED")) last?.supersede();
      if (last?.inService) return last.standIn(notApplied(className, errors));
      for (const volume of this.#volumesAt(podUid, targetPath)) volume.noteFailedMount();
      throw cause;
    }
  }

  /** For a pod none of whose containers will run again. */
  async release(podUid: string): Promise<void> {
    await this.#revoke(this.volumes.filter(({ spec }) => spec.pod.uid === podUid));
  }

  async stop(): Promise<void> {
    this.#cancelAlerts();
    await Promise.allSettled([...this.volumes.map((volume) => volume.stop()), ...this.#revocations]);
  }

  #alert(): void {
    const { clock } = this.#settings;
    for (const volume of this.#volumes.values()) volume.alert();
    this.#cancelAlerts = clock.at(clock.now() + ALERT_INTERVAL, () => this.#alert());
  }

  #volumeFor(spec: MountSpec, targetPath: string, ignored: string[]): Volume {
    const id = volumeIdOf(spec, targetPath);
    let volume = this.#volumes.get(id);
    // The version in use stays until an edit has worked.
    const refusal = this.#quota.claim(spec.pod.namespace, id, Math.max(costOf(spec), costOf(volume?.spec ?? spec)));
    if (refusal) throw refusal;
    if (!volume) {
      volume = new Volume(id, { order: storeMountSpec(spec) }, this.#settings);
      this.#volumes.set(id, volume);
      if (ignored.length > 0) volume.log.warn({}, `TLS is set by the administrator, and not by ${listOf(ignored)}.`);
    }
    return volume;
  }

  /** One mount has a volume for each role and store that its class has named. */
  #volumesAt(podUid: string | undefined, targetPath: string): Volume[] {
    return this.volumes.filter(({ id, spec }) => spec.pod.uid === podUid && id === volumeIdOf(spec, targetPath));
  }

  #lastServed(podUid: string | undefined, targetPath: string): Volume | undefined {
    const served = this.#volumesAt(podUid, targetPath).filter(({ inService }) => inService);
    // The first release marked none as superseded.
    return served.sort((one, other) => other.revision - one.revision)[0];
  }

  /** After a change of role or store, a volume that has had files is kept, since the app may still use what it issued. */
  #retire(volume: Volume): void {
    if (volume.revision > 0) volume.supersede();
    else this.#revoke([volume]).catch((error: unknown) => logWarning(volume.log, error, "state"));
  }

  async #revoke(volumes: Volume[]): Promise<void> {
    for (const { id } of volumes) {
      this.#volumes.delete(id);
      this.#quota.release(id);
    }
    const revocation = Promise.all(
      volumes.map(async (volume) => {
        await volume.revoke();
        // Meanwhile the class may have named the same role again, and the record may be a new volume's.
        if (!this.#volumes.has(volume.id)) this.#settings.records.remove(volume.id);
      }),
    );
    this.#revocations.add(revocation);
    await revocation.finally(() => this.#revocations.delete(revocation));
  }
}

function notApplied(className: string, errors: MimirError[]): MimirError {
  return new MimirError({
    code: "MIMIR_CLASS_NOT_APPLIED",
    place: `SecretProviderClass ${className}`.trim(),
    reason: "Its latest edit does not work, so this pod is served from the last version that did.",
    remedy: "Correct it, or no new pod can mount it.",
    excerpt: errors.map(({ message }) => message).join("\n"),
  });
}
