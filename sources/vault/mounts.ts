import { objectAt, stringAt } from "../../base/json.ts";
import { foldersOf, isWithin } from "../../base/paths.ts";
import { failedWith } from "../source-error.ts";
import type { Call, VaultClient } from "./client.ts";
import { isRefusal } from "./reply-errors.ts";
import type { KvMounts } from "./settings.ts";

export interface Mount {
  path: string;
  /** `kv`, `pki`, `database` and so on. */
  type: string;
  kv2: boolean;
}

const MOUNTS = "sys/internal/ui/mounts";

const FITS_HEADER = /^[!-~]+$/;

/** Which secrets engine serves a path. Each mount is asked about once. */
export class Mounts {
  readonly #client: VaultClient;
  readonly #declared: Map<string, Mount>;
  readonly #detected = new Map<string, Mount>();
  readonly #lookups = new Map<string, Promise<Mount | undefined>>();
  readonly #notNamespaces = new Set<string>();

  constructor(client: VaultClient, declared: KvMounts = []) {
    this.#client = client;
    this.#declared = new Map(declared.map(([path, version]) => [path, { path, type: "kv", kv2: version === 2 }]));
  }

  /** Undefined where the store will not say: the path is then used as it was typed. */
  async of(path: string, call: Call): Promise<Mount | undefined> {
    // Paths that start alike are probably on one mount, so they wait for the first one's answer.
    const [first = ""] = path.split("/", 1);
    const earlier = this.#lookups.get(first);
    if (earlier && !this.#known(path)) await earlier;
    const mount = this.#known(path);
    if (mount) return mount;
    const lookup = this.#lookUp(path, call).finally(() => this.#lookups.delete(first));
    this.#lookups.set(first, lookup);
    return lookup;
  }

  /** Has the mount looked up again, since it may have been upgraded to KV v2, or replaced. */
  forget(mount: Mount): void {
    this.#detected.delete(mount.path);
  }

  #known(path: string): Mount | undefined {
    for (const folder of [...foldersOf(path), path]) {
      const mount = this.#declared.get(folder) ?? this.#detected.get(folder);
      if (mount) return mount;
    }
    return undefined;
  }

  async #lookUp(path: string, call: Call): Promise<Mount | undefined> {
    const mount = await this.#ask(path, call).catch((error: unknown) => {
      if (failedWith(error, "denied") && this.#client.namespace) return this.#askChildNamespaces(path, call);
      // Not reported here: the read that follows is refused too, and its error names the path that the user wrote.
      if (isRefusal(error)) return undefined;
      throw error;
    });
    if (mount) this.#detected.set(mount.path, mount);
    return mount;
  }

  async #ask(path: string, call: Call): Promise<Mount | undefined> {
    const data = objectAt(await this.#client.read(`${MOUNTS}/${path}`, call), "data");
    const [name, type] = [stringAt(data, "path"), stringAt(data, "type")];
    if (name === undefined || type === undefined) return undefined;
    const kv2 = stringAt(objectAt(data, "options"), "version") === "2";
    const engine = { type: type === "generic" ? "kv" : type, kv2 };
    const bare = name.replace(/\/$/, "");
    const [first, ...later] = placesOf(bare, path, call.namespace ?? this.#client.namespace);
    // In `team/team/app`, the mount `team` is the second name if the first is a namespace, and else the first.
    for (const place of engine.type === "kv" ? later : []) {
      const namespace = place.slice(0, -bare.length - 1);
      if (await this.#servesMount(namespace, bare, call)) return { path: place, ...engine };
    }
    return first === undefined ? undefined : { path: first, ...engine };
  }

  /** Asks by path and not by header, which a Vault without namespaces would ignore. */
  #servesMount(namespace: string, name: string, call: Call): Promise<boolean> {
    return this.#client.read(`${namespace}/${MOUNTS}/${name}`, call).then(
      (reply) => stringAt(objectAt(reply, "data"), "path") === `${name}/`,
      (error: unknown) => (isRefusal(error) ? false : Promise.reject(error)),
    );
  }

  /** From below the root, the store hides a child namespace's mounts from a token of that child. The child shows them. */
  async #askChildNamespaces(path: string, call: Call): Promise<Mount | undefined> {
    for (const child of foldersOf(path).filter((folder) => FITS_HEADER.test(folder))) {
      if (this.#outsideNamespaces(child)) break;
      try {
        const namespace = `${this.#client.namespace}/${child}`;
        const mount = await this.#ask(path.slice(child.length + 1), { ...call, namespace });
        return mount && { ...mount, path: `${child}/${mount.path}` };
      } catch (error) {
        if (!isRefusal(error)) throw error;
        if (!failedWith(error, "denied")) this.#notNamespaces.add(child);
      }
    }
    return undefined;
  }

  #outsideNamespaces(path: string): boolean {
    return [...foldersOf(path), path].some((folder) => this.#notNamespaces.has(folder));
  }
}

/**
 * The starts of `path` that may be the mount which the store calls `name`. A mount of the request's own namespace has
 * its bare name. One of a child namespace has its path from the root, of which `path` holds only the end.
 */
function placesOf(name: string, path: string, namespace = ""): string[] {
  const relative = name.startsWith(`${namespace}/`) ? name.slice(namespace.length + 1) : "";
  if (relative.includes("/") && isWithin(relative, path)) return [relative];
  // The name may also lack a namespace that the path starts with, or the `auth/` before an auth method.
  const places = [...foldersOf(path), path].filter((folder) => `/${folder}`.endsWith(`/${name}`));
  if (places.length > 0) return places;
  // A proxy may have added a namespace that the client does not know of.
  const ends = foldersOf(name).map((folder) => name.slice(folder.length + 1));
  return ends.filter((end) => isWithin(end, path)).slice(0, 1);
}
