import { type JsonObject, numberAt, objectAt } from "../../base/json.ts";
import type { StoreSettings } from "../../plan/plan.ts";
import type { Secret } from "../../templates/host.ts";
import { looksLikeIssue, type SourceRequest } from "../request.ts";
import { failedWith, SourceError } from "../source-error.ts";
import type { Call, VaultClient } from "./client.ts";
import { type Mount, Mounts } from "./mounts.ts";

export interface Fetched {
  secret: Secret;
  mountType?: string;
  wrote: boolean;
}

/** Secrets by the paths that users type. Fails with a SourceError. */
export interface SecretStore {
  fetch(request: SourceRequest, call: Call): Promise<Fetched>;
  /** The milliseconds granted, which near the lease's maximum are fewer than asked for. */
  renewLease(id: string, length: number, call: Call): Promise<number>;
  /** Rejects if the store no longer has the lease. */
  checkLease(id: string, call: Call): Promise<void>;
}

// A KV read takes milliseconds. The caller's longer patience is for engines that call out to a cloud.
const KV_TIMEOUT = 10_000;

const KV2_ENDPOINTS = ["data", "metadata", "subkeys"];

export function secretOf(reply: JsonObject, kv2: boolean): Secret {
  const data = objectAt(reply, "data");
  return { status: "found", reply, kv2, values: (kv2 ? objectAt(data, "data") : data) ?? new Map() };
}

export class VaultSecretStore implements SecretStore {
  readonly #client: VaultClient;
  readonly #mounts: Mounts;

  constructor(client: VaultClient, kvMounts?: StoreSettings["kvMounts"]) {
    this.#client = client;
    this.#mounts = new Mounts(client, kvMounts);
  }

  async fetch(request: SourceRequest, call: Call): Promise<Fetched> {
    const brief = { ...call, timeout: Math.min(call.timeout, KV_TIMEOUT) };
    const mount = await this.#mounts.of(request.path, brief);
    try {
      return { ...(await this.#carryOut(request, mount, mount?.type === "kv" ? brief : call)), mountType: mount?.type };
    } catch (error) {
      if (mount && failedWith(error, "denied", "missing", "rejected")) this.#mounts.forget(mount);
      throw !mount && failedWith(error, "denied") ? withUnknownMount(error) : error;
    }
  }

  async renewLease(id: string, length: number, call: Call): Promise<number> {
    const reply = await this.#client.write(
      "sys/leases/renew",
      { lease_id: id, increment: Math.round(length / 1000) },
      call,
    );
    return (numberAt(reply, "lease_duration") ?? 0) * 1000;
  }

  async checkLease(id: string, call: Call): Promise<void> {
    await this.#client.write("sys/leases/lookup", { lease_id: id }, call);
  }

  async #carryOut(request: SourceRequest, mount: Mount | undefined, call: Call): Promise<Fetched> {
    const path = mount?.kv2 ? kv2Path(request, mount) : request.path;
    if (request.kind === "list") return { secret: secretOf(await this.#client.list(path, call), false), wrote: false };
    if (request.kind === "write" || (mount?.type === "pki" && looksLikeIssue(path))) {
      const data = Object.fromEntries(request.args);
      const reply = await this.#client.write(path, isKv2Data(path, mount) ? { data } : data, call);
      return { secret: secretOf(reply, false), wrote: true };
    }
    const reply = await this.#client.read(path, call, request.args);
    return { secret: secretOf(reply, mount ? isKv2Data(path, mount) : hasKv2Shape(path, reply)), wrote: false };
  }
}

/** Whole names are compared: `datasets/` is a folder, and `data/` is the endpoint. */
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
