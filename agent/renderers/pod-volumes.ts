import { existsSync, realpathSync } from "node:fs";
import { MimirError } from "../../base/errors.ts";
import { folderHolding, nameAmong } from "../../base/paths.ts";
import type { Publisher } from "../../engine/files/file-set.ts";
import type { Plan } from "../../plan/plan.ts";
import { readMounted } from "./mounted-file.ts";

export interface VolumeOptions {
  publisher: Publisher;
  /** Where this process finds a folder of the pod, if not at its own path. */
  placeOf?(folder: string): string | undefined;
  /** Tells the files that templates may not read, because the login does. */
  holdsCredential?(path: string): boolean;
}

/** Milliseconds between looks at a file that a template has read. It is also looked at whenever the agent wakes. */
const POLL = {
  // As under Vault Agent, since the app or a command may wait for the result of its change.
  secretFolder: 2000,
  // The kubelet itself updates a Secret's or a ConfigMap's volume about once a minute.
  otherMount: 60_000,
  // The kubelet replaces the hour-long token when it has 12 minutes left.
  serviceAccount: 300_000,
};

/** Reads what others have put in the agent's volumes, for the templates of a pod with vault-k8s's annotations. */
export class PodVolumes {
  readonly #plan: Plan;
  readonly #options: VolumeOptions;
  /** How often to look at each file that templates have looked for on the disk, by its name in a file set. */
  readonly #polls = new Map<string, number>();

  constructor(plan: Plan, options: VolumeOptions) {
    this.#plan = plan;
    this.#options = options;
  }

  get pollEvery(): number {
    const { current } = this.#options.publisher;
    return [...this.#polls].reduce(
      (least, [name, every]) => (current?.has(name) ? least : Math.min(least, every)),
      Infinity,
    );
  }

  /** Undefined if there is no such file, or if a link leads out of the one of `mounts` that holds `path`. */
  read(path: string, mounts: string[]): Buffer | undefined {
    const mount = folderHolding(mounts, path) as string;
    const file = this.#placeOf(mount) + path.slice(mount.length);
    if (this.#options.holdsCredential?.(file)) throw loginsOwn();
    if (this.#isRendered(path, mounts)) return undefined;
    this.#polls.set(nameAmong(mounts, path) ?? path, this.#pollOf(path, mount));
    return readMounted(file, (real) => {
      // Another mount, such as the agent's home, may lie inside this one.
      const places = mounts.map((each) => this.#placeOf(each)).filter(existsSync);
      const root = realpathSync(this.#placeOf(mount));
      const holder = folderHolding([root, ...places.map((place) => realpathSync(place))], real);
      return holder === root && !this.#isRendered(mount + real.slice(root.length), mounts);
    });
  }

  #pollOf(path: string, mount: string): number {
    if (mount === this.#plan.mountPath || this.#plan.sharing?.folders.includes(mount)) return POLL.secretFolder;
    if (!mount.endsWith("/kubernetes.io/serviceaccount")) return POLL.otherMount;
    return path === `${mount}/namespace` ? Infinity : POLL.serviceAccount;
  }

  #placeOf(mount: string): string {
    return this.#options.placeOf?.(mount) ?? mount;
  }

  /** Such a file is never taken from the disk, where a template would find its own last output and never settle. */
  #isRendered(path: string, mounts: string[]): boolean {
    const { files, tokenFiles = [] } = this.#plan;
    const name = nameAmong(mounts, path) ?? "";
    const isPlanned = tokenFiles.includes(name) || files.some((file) => file.path === name);
    return isPlanned || this.#options.publisher.current?.has(name) === true;
  }
}

function loginsOwn(): MimirError {
  const [reason, remedy] = ["The agent logs in with this file, so no template may read it.", "Give the app its own."];
  return new MimirError({ code: "MIMIR_PATH_INVALID", place: "file", reason, remedy });
}
