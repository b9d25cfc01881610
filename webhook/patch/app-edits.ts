import { APP_MOUNT_PATHS, RUNTIME_VOLUME } from "../../plan/runtime-volume.ts";
import type { VolumeMount } from "../pod/pod.ts";
import { VOLUMES } from "./volumes.ts";

export interface Edit {
  /** Relative to the container, such as `["env", 2]`. */
  path: (string | number)[];
  value: unknown;
}

/** The mounts and field changes for the pod's own containers, by container name. */
export class AppEdits {
  readonly mounts = new Map<string, VolumeMount[]>();
  readonly edits = new Map<string, Edit[]>();
  readonly #mounted = new Set<string>();

  mount(container: string, mount: VolumeMount): void {
    const key = `${container}:${mount.name}:${mount.mountPath}`;
    if (!this.#mounted.has(key)) append(this.mounts, container, mount);
    this.#mounted.add(key);
  }

  /** Mounts one part of the runtime volume, and never all of it, since it holds other containers' variables too. */
  mountFromRuntimeVolume(container: string, subPath: string, mountPath: string, { writable = false } = {}): void {
    this.mount(container, { name: VOLUMES.runtime, mountPath, subPath, ...(!writable && { readOnly: true }) });
  }

  /** Mounts a static shell in the container, whose image may have none, and gives its path. */
  shell(container: string): string {
    this.mountFromRuntimeVolume(container, RUNTIME_VOLUME.bin, APP_MOUNT_PATHS.bin);
    return `${APP_MOUNT_PATHS.bin}/sh`;
  }

  edit(container: string, path: Edit["path"], value: unknown): void {
    append(this.edits, container, { path, value });
  }
}

function append<Item>(lists: Map<string, Item[]>, container: string, item: Item): void {
  if (!lists.get(container)?.push(item)) lists.set(container, [item]);
}
