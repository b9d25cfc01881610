import type { SecretSnapshot } from "../controller/secret-snapshot.ts";
import { SecretSyncer, type SyncerSettings } from "../controller/secret-syncer.ts";
import type { MountSpec } from "./attributes.ts";
import type { ClassCheck } from "./class-check.ts";

export interface MountedFile {
  path: string;
  mode?: number;
  contents: Buffer;
  version: string;
}

export interface ClassSyncSettings extends Omit<SyncerSettings, "rendering"> {
  spec: MountSpec;
  check: ClassCheck;
}

export const asksTheSame = (one: MountSpec, other: MountSpec): boolean =>
  one.objects === other.objects && one.interval === other.interval;

/** Keeps the files of one version of a SecretProviderClass current in a snapshot. */
export class ClassSync extends SecretSyncer {
  readonly check: ClassCheck;
  readonly spec: MountSpec;
  readonly snapshot: SecretSnapshot;

  /** Leases are renewed from now on, even if `check` has yet to end. */
  constructor({ spec, check, ...settings }: ClassSyncSettings) {
    const { objects: definition, interval = Infinity, pod } = spec;
    const names = { namespace: pod.namespace, label: "objects", place: "objects" };
    super({ ...settings, rendering: { ...names, definition, interval, output: "volumeBytes", checked: check.keys } });
    this.check = check;
    this.spec = spec;
    this.snapshot = settings.snapshot;
  }

  override get rendered(): boolean {
    return super.rendered && this.check.objects !== undefined;
  }

  /** Only once it has `rendered`. */
  get files(): MountedFile[] {
    return (this.check.objects ?? []).map(({ name: path, mode }) => ({
      path,
      mode,
      contents: this.snapshot.current.get(path)?.bytes as Buffer,
      version: String(this.snapshot.revisionOf(path)),
    }));
  }
}
