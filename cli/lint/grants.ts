import { foldersOf } from "../../base/paths.ts";
import { kv2Path, looksLikeIssue } from "../../sources/vault/secret-reader.ts";
import type { RequiredAccess } from "../../templates/inspect.ts";

export interface Grant {
  path: string;
  capabilities: string[];
  /** Set where the mount's version is not known, so that both are granted. */
  onlyIf?: "KV v1" | "KV v2";
}

export type KvMounts = [mount: string, version: 1 | 2][];

// A path counts as another engine than KV only if both its mount and its endpoint look so: `secret/creds/db` is KV.
const ENGINE_NAME =
  /(^|[-_/])(database|db|mysql|postgres(ql)?|mongo(db)?|aws|azure|gcp|consul|nomad|rabbitmq|ldap|kubernetes|ssh|totp|transit|pki)([-_/]|$)/;
const ENGINE_ENDPOINT =
  /^(.+?)\/(creds|static-creds?|sts|roleset|code|issue|issuer|sign|cert|encrypt|decrypt|datakey|hmac|export)\/./;
const KV_NAME = /^(secrets?|kv)\b/;
const BUILT_IN = /^(sys|auth|identity|cubbyhole)\//;

/** The policy rules for one request. Unless `kvMounts` says otherwise, a KV mount is the path's first segment. */
export function grantsFor(kind: RequiredAccess["kind"], path: string, kvMounts: KvMounts): Grant[] {
  const declared = kvMounts.find(([mount]) => [...foldersOf(path), path].includes(mount));
  if (declared) return [kvGrant(kind, path, declared)];
  const typedEndpoint = /^(.+?)\/(?:data|metadata|subkeys)(?:\/|$)/.exec(path)?.[1];
  const [first = ""] = path.split("/", 1);
  if (typedEndpoint === first) return [kvGrant(kind, path, [first, 2])];
  if (isOtherEngine(kind, path)) return [engineGrant(kind, path)];
  return [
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
