import { OWN_FOLDER } from "../../../plan/pod-layout.ts";
import { RUNTIME_VOLUME } from "../../../plan/runtime-volume.ts";
import { VOLUMES } from "../../patch/volumes.ts";
import { itemPathsOf, normalised, SERVICE_ACCOUNT_PATH } from "../../pod/mount-paths.ts";
import { type Container, isObject, type PodSpec, type Volume, type VolumeMount } from "../../pod/pod.ts";
import { containersOf } from "../../pod/resources.ts";
import { enclosingPaths, Folders } from "../../pod/sorted-paths.ts";
import { partMounted, type RenderedIn } from "./rendered-paths.ts";

/** One thing that the container runtime puts into a container's file system. */
export interface Mounted {
  path: string;
  /** Names it in a message. */
  label: string;
  kind: "folder" | "file" | "unknown";
  /**
   * Who can make the empty file or folder that a mount below it needs. The runtime can where it may write. The kubelet
   * makes folders in the volumes that it fills. `perhaps` is a read-only volume that may hold one already.
   */
  mountPoints: "runtime" | "kubelet" | "perhaps" | "nobody" | "kernel";
  /** Absent for a device, and for what every container has. */
  mount?: VolumeMount;
  /** Whether it gives way to a mount at the same path. */
  replaceable?: boolean;
  isWorkingDir?: true;
}

const fixed = (path: string, label = path): Mounted => ({ path, label, kind: "file", mountPoints: "nobody" });

const IN_EVERY_CONTAINER: Mounted[] = [
  ...["/etc/hosts", "/etc/hostname", "/etc/resolv.conf", "/dev/null"].map((path) => ({
    ...fixed(path),
    replaceable: true,
  })),
  ...["/proc", "/sys"].map((path): Mounted => ({ path, label: path, kind: "folder", mountPoints: "kernel" })),
];

const SERVICE_ACCOUNT: Mounted = {
  path: SERVICE_ACCOUNT_PATH,
  label: `the service account's volume at ${SERVICE_ACCOUNT_PATH}`,
  kind: "folder",
  mountPoints: "kubelet",
  replaceable: true,
};

/** Lists what a pod's containers will have mounted. */
export class MountTables {
  readonly #spec: PodSpec;
  readonly #volumes: Map<string, Volume>;
  readonly #written: Set<string>;
  readonly #readOnlySources: Set<string>;
  readonly #renderedIn: RenderedIn;
  readonly #itemFolders = new Map<Volume, Folders>();

  constructor(spec: PodSpec, added: Volume[], renderedIn: RenderedIn) {
    this.#renderedIn = renderedIn;
    this.#spec = spec;
    this.#volumes = new Map([...added, ...(spec.volumes ?? [])].map((volume) => [volume.name, volume]));
    this.#readOnlySources = new Set((spec.volumes ?? []).filter(hasReadOnlySource).map(({ name }) => name));
    this.#written = writtenVolumes(containersOf(spec));
    for (const { name } of added) this.#written.add(name);
  }

  /** `added` are the mounts that injection wants in it. One that it has already is listed once. */
  of({ volumeMounts, volumeDevices, terminationMessagePath: message }: Container, added: VolumeMount[]): Mounted[] {
    const own = (volumeMounts ?? []).map((mount) => this.#mounted(mount));
    const had = new Set(own.map(({ mount, path }) => `${mount?.name}:${path}`));
    const devices = [volumeDevices ?? []].flat().filter((device) => typeof device?.devicePath === "string");
    // The API server sets `priority` in the same pass that mounts the token. Without it, that pass is still to come.
    const awaitsToken = this.#spec.priority === undefined && this.#spec.automountServiceAccountToken !== false;
    return [
      ...IN_EVERY_CONTAINER,
      ...(awaitsToken ? [SERVICE_ACCOUNT] : []),
      ...(typeof message === "string" && message
        ? [fixed(normalised(message), `terminationMessagePath ${message}`)]
        : []),
      ...devices.map(({ name, devicePath }) => fixed(normalised(devicePath), `the device ${name} at ${devicePath}`)),
      ...own,
      ...added.filter(({ name, mountPath }) => !had.has(`${name}:${mountPath}`)).map((mount) => this.#mounted(mount)),
    ];
  }

  #mounted(mount: VolumeMount): Mounted {
    const volume = this.#volumes.get(mount.name) ?? { name: mount.name };
    const path = normalised(mount.mountPath);
    const label = `the volume ${mount.name} at ${path}`;
    return { path, label, mount, kind: this.#kindOf(mount, volume), mountPoints: this.#mountPointsIn(mount, volume) };
  }

  #kindOf(mount: VolumeMount, volume: Volume): Mounted["kind"] {
    if (mount.name === VOLUMES.runtime) return isSingleFile(mount) ? "file" : "folder";
    if (!mount.subPath && !mount.subPathExpr) return kindOfWhole(volume);
    if (mount.subPath === OWN_FOLDER) return "folder";
    if (this.#renderedIn(mount.name)?.files.has(partMounted(mount))) return "file";
    if (!mount.subPath || !isFilledByKubelet(volume)) return "unknown";
    if (!this.#itemFolders.has(volume)) this.#itemFolders.set(volume, itemFoldersOf(volume));
    const part = normalised(String(mount.subPath));
    return part === "/" || this.#itemFolders.get(volume)?.has(part) ? "folder" : "file";
  }

  #mountPointsIn(mount: VolumeMount, volume: Volume): Mounted["mountPoints"] {
    const { name, mountPath, readOnly, subPath, subPathExpr } = mount;
    // The kubelet makes them at the volume's top, and overlooks a mount whose path lacks its first slash.
    if (isFilledByKubelet(volume)) return subPath || subPathExpr || !mountPath.startsWith("/") ? "nobody" : "kubelet";
    if (!readOnly && !this.#readOnlySources.has(name)) return "runtime";
    const staysEmpty = volume.emptyDir && !this.#written.has(name);
    return name === VOLUMES.runtime || staysEmpty ? "nobody" : "perhaps";
  }
}

/** The names of the volumes that any of the containers mounts writable. */
export function writtenVolumes(containers: Container[]): Set<string> {
  const written = new Set<string>();
  for (const { volumeMounts } of containers) {
    for (const { name, readOnly } of volumeMounts ?? []) if (!readOnly) written.add(name);
  }
  return written;
}

const isFilledByKubelet = ({ configMap, secret, projected, downwardAPI }: Volume): boolean =>
  Boolean(configMap || secret || projected || downwardAPI);

const hasReadOnlySource = (volume: Volume): boolean =>
  Boolean(volume.image) || Object.values(volume).some((source) => isObject(source) && source.readOnly);

/** The folders of such a volume. A key is a file at the top, unless one of its `items` gives it a path. */
const itemFoldersOf = (volume: Volume): Folders => new Folders(itemPathsOf(volume).map(normalised));

export const isSingleFile = ({ name, subPath }: VolumeMount): boolean =>
  name === VOLUMES.runtime && String(subPath).startsWith(RUNTIME_VOLUME.mount(""));

function kindOfWhole({ hostPath }: Volume): Mounted["kind"] {
  if (!hostPath) return "folder";
  if (!hostPath.type) return "unknown";
  return String(hostPath.type).startsWith("Directory") ? "folder" : "file";
}

/** Two entries of a table, the second at the path of the first or below it with nothing mounted between them. */
export interface Nesting {
  outer: Mounted;
  inner: Mounted;
  /** The way from one to the other. Empty if they are at one path. */
  below: string;
}

/** `resolve` gives the path at which an entry ends up, if the image has links on the way to it. */
export function nestingsIn(table: Mounted[], resolve = (path: string): string => path): Nesting[] {
  const nestings: Nesting[] = [];
  const byPath = new Map<string, Mounted>();
  for (const inner of table) {
    const outer = byPath.get(resolve(inner.path));
    if (outer) nestings.push({ outer, inner, below: "" });
    if (!outer || outer.replaceable) byPath.set(resolve(inner.path), inner);
  }
  const enclosing = enclosingPaths(byPath.keys());
  for (const [path, inner] of byPath) {
    const folder = enclosing.get(path);
    if (folder) nestings.push({ outer: byPath.get(folder) as Mounted, inner, below: path.slice(folder.length + 1) });
  }
  return nestings;
}

/** Most images have /var/run as a link to /run, though BusyBox and those built from scratch do not. */
export const throughRunLink = (path: string): string => path.replace(/^\/var\/run(?=\/|$)/, "/run");
