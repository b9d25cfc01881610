import { type JsonObject, objectAt } from "../../base/json.ts";
import type { SourceRequest } from "../request.ts";
import { type Secret, secretOf } from "../source.ts";
import { failedWith, SourceError } from "../source-error.ts";
import type { Call, VaultClient } from "./client.ts";
import { operationOfWrite, secretIn } from "./expected-data.ts";
import { type Mount, Mounts } from "./mounts.ts";
import type { KvMounts } from "./settings.ts";

export interface ReadResult {
  secret: Secret;
  mountType?: string;
  wrote: boolean;
}

// A KV read takes milliseconds. The caller's longer timeout is for engines that call out to a cloud.
const KV_TIMEOUT = 10_000;

const KV2_ENDPOINTS = ["data", "metadata", "subkeys"];

export const looksLikeIssue = (path: string): boolean => /\/issue\/[^/]+$/.test(path);

/** Turns the paths that users type into the requests that each secrets engine expects. */
export class SecretReader {
  readonly #client: VaultClient;
  readonly #mounts: Mounts;

  constructor(client: VaultClient, kvMounts?: KvMounts) {
    this.#client = client;
    this.#mounts = new Mounts(client, kvMounts);
  }

  async read(request: SourceRequest, call: Call): Promise<ReadResult> {
    const brief = { ...call, timeout: Math.min(call.timeout, KV_TIMEOUT), repeatable: true };
    const mount = await this.#mounts.of(request.path, brief);
    try {
      return { ...(await this.#send(request, mount, mount?.type === "kv" ? brief : call)), mountType: mount?.type };
    } catch (error) {
      if (mount && failedWith(error, "denied", "missing", "rejected")) this.#mounts.forget(mount);
      throw !mount && failedWith(error, "denied") ? withUnknownMount(error) : error;
    }
  }

  async #send(request: SourceRequest, mount: Mount | undefined, call: Call): Promise<ReadResult> {
    const path = mount?.kv2 ? kv2Path(request, mount) : request.path;
    if (request.kind === "list") return { secret: secretOf(await this.#client.list(path, call)), wrote: false };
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
    return { secret: secretIn(reply, mount ? isKv2Data(path, mount) : hasKv2Shape(path, reply), path), wrote: false };
  }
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

/** The store hides a mount from a role that may use none of it, so the path may not be the one that a policy needs. */
function withUnknownMount(error: SourceError): SourceError {
  const remedy = `${error.fault.remedy} (on KV v2, with data/ after the mount), and check that the mount exists.`;
  return new SourceError("denied", { ...error.fault, remedy }, error);
}
