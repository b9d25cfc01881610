import { objectAt, stringAt } from "../../base/json.ts";
import { foldersOf } from "../../base/paths.ts";
import type { Call, VaultClient } from "./client.ts";
import { isRefusal } from "./reply-errors.ts";
import type { KvMounts } from "./settings.ts";

export interface Mount {
  path: string;
  /** `kv`, `pki`, `database` and so on. */
  type: string;
  kv2: boolean;
}

/** Which secrets engine serves a path. Each mount is asked about once. */
export class Mounts {
  readonly #client: VaultClient;
  readonly #declared: Map<string, Mount>;
  readonly #detected = new Map<string, Mount>();
  readonly #lookups = new Map<string, Promise<Mount | undefined>>();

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
    const reply = await this.#client.read(`sys/internal/ui/mounts/${path}`, call).catch((error: unknown) => {
      // Not reported here: the read that follows is refused too, and its error names the path that the user wrote.
      if (isRefusal(error)) return undefined;
      throw error;
    });
    const data = objectAt(reply, "data");
    const [name, type] = [stringAt(data, "path"), stringAt(data, "type")];
    // Vault leaves out a namespace that the path starts with, and `auth/` before an auth method.
    const start = name === undefined ? -1 : `/${path}/`.indexOf(`/${name}`);
    if (name === undefined || type === undefined || start < 0) return undefined;
    const kv2 = stringAt(objectAt(data, "options"), "version") === "2";
    const mount = { path: path.slice(0, start + name.length - 1), type: type === "generic" ? "kv" : type, kv2 };
    this.#detected.set(mount.path, mount);
    return mount;
  }
}
