import { foldersOf } from "../../base/paths.ts";
import { policyPathOf } from "../../sources/vault/path-remedies.ts";
import { kv2Path, looksLikeIssue } from "../../sources/vault/secret-reader.ts";
import type { RequiredAccess } from "../../templates/inspect.ts";

export interface Grant {
  path: string;
  capabilities: string[];
  /** Set where the mount's version or namespace is not known, so that each case is granted. */
  onlyIf?: "KV v1" | "KV v2" | "KV v2 in a child namespace" | "a child namespace";
  /** Set for a path whose percent-escapes are left as text, which is read if the decoded one cannot be. */
  literal?: true;
}

export type KvMounts = [mount: string, version: 1 | 2][];

// A path counts as another engine than KV only if both its mount and its endpoint look so: `secret/creds/db` is KV.
const ENGINE_NAME =
  /(^|[-_/])(database|db|mysql|postgres(ql)?|mongo(db)?|aws|azure|gcp|consul|nomad|rabbitmq|ldap|kubernetes|ssh|totp|transit|pki)([-_/]|$)/;
const ENGINE_ENDPOINT =
  /^(.+?)\/(creds|static-creds?|sts|roleset|code|issue|issuer|sign|cert|encrypt|decrypt|datakey|hmac|export)\/./;
const KV_NAME = /^(secrets?|kv)\b/;
const BUILT_IN = /^(sys|auth|identity|cubbyhole)\//;

// Under a name such as `team`, which may be a namespace, a folder of this name is probably the mount.
const NESTED_KV = /^(.+?\/(?:secrets?|kv(?:-?v?[12])?))(?:\/|$)/;

/** The same as `grantsFor`, as a policy of the login's namespace must spell it. None for a path outside that. */
export function grantsIn(
  loginNamespace: string | undefined,
  { kind, path }: { kind: RequiredAccess["kind"]; path: string },
  kvMounts: KvMounts,
): Grant[] {
  const mounts = kvMounts.flatMap(([mount, version]): KvMounts => {
    const inside = policyPathOf(mount, loginNamespace);
    return inside === undefined ? [] : [[inside, version]];
  });
  const inside = policyPathOf(path, loginNamespace);
  return inside === undefined ? [] : grantsFor(kind, inside, mounts);
}

/** The mount of a path that gives leases. */
function leasingMountOf({ path, onlyIf }: Grant): string | undefined {
  const [, mount = "", endpoint = ""] = ENGINE_ENDPOINT.exec(path) ?? [];
  if (onlyIf || !ENGINE_NAME.test(mount) || !/^(creds|sts|roleset)$/.test(endpoint)) return undefined;
  return KV_NAME.test(path) || NESTED_KV.test(mount) ? undefined : mount;
}

export const revokeGrants = (grant: Grant): Grant[] =>
  leasingMountOf(grant) ? [{ path: `sys/leases/revoke/${grant.path}/*`, capabilities: ["update"] }] : [];

/** The store checks a request about a lease in the lease's own namespace, where the default policy does not reach. */
export function childLeaseGrants(grant: Grant): Grant[] {
  const namespace = foldersOf(leasingMountOf(grant) ?? "").at(-1);
  if (namespace === undefined) return [];
  return ["lookup", "renew"].map((action) => ({
    path: `${namespace}/sys/leases/${action}`,
    capabilities: ["update"],
    onlyIf: "a child namespace",
  }));
}

/** The policy rules for one request. Unless `kvMounts` says otherwise, a KV mount is the path's first segment. */
function grantsFor(kind: RequiredAccess["kind"], path: string, kvMounts: KvMounts): Grant[] {
  const declared = kvMounts.find(([mount]) => [...foldersOf(path), path].includes(mount));
  if (declared) return [kvGrant(kind, path, declared)];
  const typedEndpoint = /^(.+?)\/(?:data|metadata|subkeys)(?:\/|$)/.exec(path)?.[1];
  const [first = ""] = path.split("/", 1);
  if (typedEndpoint === first) return [kvGrant(kind, path, [first, 2])];
  if (isOtherEngine(kind, path)) return [engineGrant(kind, path)];
  const nested = typedEndpoint || KV_NAME.test(path) ? undefined : NESTED_KV.exec(path)?.[1];
  return [
    ...(nested ? [{ ...kvGrant(kind, path, [nested, 2]), onlyIf: "KV v2 in a child namespace" as const }] : []),
    { ...kvGrant(kind, path, [first, 1]), onlyIf: "KV v1" },
    { ...kvGrant(kind, path, [first, 2]), onlyIf: "KV v2" },
    ...(typedEndpoint && kind === "list"
      ? [{ ...kvGrant(kind, path, [typedEndpoint, 2]), onlyIf: "KV v2" as const }]
      : []),
  ];
}

function isOtherEngine(kind: RequiredAccess["kind"], path: string): boolean {
  if (KV_NAME.test(path)) return false;
  const mount = ENGINE_ENDPOINT.exec(path)?.[1];
  if (BUILT_IN.test(path) || looksLikeIssue(path)) return true;
  return mount !== undefined && (kind === "write" || ENGINE_NAME.test(mount));
}

export function engineGrant(kind: RequiredAccess["kind"], path: string): Grant {
  if (kind === "list") return { path: `${path}/`, capabilities: ["list"] };
  return { path, capabilities: [kind === "write" || looksLikeIssue(path) ? "update" : "read"] };
}

export function kvGrant(kind: RequiredAccess["kind"], typed: string, [mount, version]: KvMounts[number]): Grant {
  const path = version === 2 ? kv2Path({ kind, path: typed, args: [] }, { path: mount, type: "kv", kv2: true }) : typed;
  if (kind === "list") return { path: `${path}/`, capabilities: ["list"] };
  return { path, capabilities: kind === "write" ? ["create", "update"] : ["read"] };
}
