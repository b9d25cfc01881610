import { type JsonObject, objectAt } from "../../base/json.ts";
import type { SourceRequest } from "../request.ts";
import { type Secret, secretOf } from "../source.ts";
import { failedWith } from "../source-error.ts";
import type { Call, VaultClient } from "./client.ts";
import { listIn, operationOfWrite, secretIn } from "./expected-data.ts";
import { type Mount, Mounts } from "./mounts.ts";
import { withPathRemedy } from "./path-remedies.ts";
import type { KvMounts } from "./settings.ts";
import type { StandbyLag } from "./standby-lag.ts";

export interface ReadResult {
  secret: Secret;
  mountType?: string;
  wrote: boolean;
}

// A KV read takes milliseconds. The caller's longer timeout is for engines that call out to a cloud.
const KV_TIMEOUT = 10_000;

const briefly = (call: Call): Call => ({ ...call, timeout: Math.min(call.timeout, KV_TIMEOUT), repeatable: true });

const KV2_ENDPOINTS = ["data", "metadata", "subkeys"];

export const looksLikeIssue = (path: string): boolean => /\/issue\/[^/]+$/.test(path);

interface ReaderOptions {
  lag: StandbyLag;
  kvMounts?: KvMounts;
  loginNamespace?: string;
}

/** Turns the paths that users type into the requests that each secrets engine expects. */
export class SecretReader {
  readonly #client: VaultClient;
  readonly #mounts: Mounts;
  readonly #options: ReaderOptions;

  constructor(client: VaultClient, options: ReaderOptions) {
    this.#client = client;
    this.#mounts = new Mounts(client, options.kvMounts);
    this.#options = options;
  }

  async read(request: SourceRequest, call: Call): Promise<ReadResult> {
    const result = await this.#options.lag.retryWhileLagging(briefly(call), (last) =>
      this.#attempt(request, call, last),
    );
    return result as ReadResult;
  }

  /** Unless it is the `last` attempt, gives undefined for a failure that a lagging standby may have caused. */
  async #attempt(request: SourceRequest, call: Call, last: boolean): Promise<ReadResult | undefined> {
    const { path } = request;
    const mount = await this.#mounts.of(path, briefly(call));
    try {
      const result = await this.#send(request, mount, mount?.type === "kv" ? briefly(call) : call);
      // The mount's type decides how the secret is kept current, so a look-up that only lag refused is made up for.
      const known = mount ?? (last ? undefined : await this.#mounts.of(path, briefly(call)).catch(() => undefined));
      return { ...result, mountType: known?.type };
    } catch (error) {
      if (!last && mayBeLag(error, mount)) return undefined;
      if (mount && failedWith(error, "denied", "missing", "rejected")) this.#mounts.forget(mount);
      throw withPathRemedy(error, {
        path,
        mountKnown: mount !== undefined,
        loginNamespace: this.#options.loginNamespace,
      });
    }
  }

  async #send(request: SourceRequest, mount: Mount | undefined, call: Call): Promise<ReadResult> {
    const path = mount?.kv2 ? kv2Path(request, mount) : request.path;
    if (request.kind === "list")
      return { secret: listIn(await this.#client.list(path, call), path, mount?.type), wrote: false };
    if (request.kind === "write" || (mount?.type === "pki" && looksLikeIssue(path))) {
      const data = Object.fromEntries(request.args);
      const reply = await this.#client.write(
        path,
        isKv2Data(path, mount) ? { data } : data,
        call,
        operationOfWrite(path, mount),
      );
      return { secret: secretOf(reply), wrote: true };
    }
    const reply = await this.#client.read(path, call, request.args);
    const kv2 = mount ? isKv2Data(path, mount) : hasKv2Shape(path, reply);
    return { secret: secretIn(reply, kv2, path, mount?.type), wrote: false };
  }
}

/** If the look-up was refused too, the path was sent as typed, and may have failed in any way for that alone. */
function mayBeLag(error: unknown, mount: Mount | undefined): boolean {
  return failedWith(error, "denied") || (!mount && failedWith(error, "missing", "rejected"));
}

/** Inserts KV v2's `data/` or `metadata/` after the mount, unless the user has. `datasets/` is only a folder. */
export function kv2Path({ kind, path }: SourceRequest, mount: Mount): string {
  const names = path
    .slice(mount.path.length + 1)
    .split("/")
    .filter(Boolean);
  const [first = ""] = names;
  if (kind === "list")
    return [mount.path, "metadata", ...names.slice(["data", "metadata"].includes(first) ? 1 : 0)].join("/");
  return KV2_ENDPOINTS.includes(first) && names.length > 1 ? path : [mount.path, "data", ...names].join("/");
}

function isKv2Data(path: string, mount: Mount | undefined): boolean {
  return mount?.kv2 === true && path.startsWith(`${mount.path}/data/`);
}

function hasKv2Shape(path: string, reply: JsonObject): boolean {
  const data = objectAt(reply, "data");
  return path.includes("/data/") && data?.has("data") === true && objectAt(data, "metadata")?.has("version") === true;
}
