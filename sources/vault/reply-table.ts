import { type JsonObject, objectAt, stringAt } from "../../base/json.ts";
import type { Failure } from "../source-error.ts";
import { refusalOf } from "./login-errors.ts";
import { type Asked, type Operation, type Reply, stringsIn } from "./reply.ts";

/** A row applies when all the conditions that it has hold. */
interface Row {
  /** The key of its wording in reply-errors.ts. */
  cause: string;
  kind: Failure;
  /** Another node behind the same address may do better, so the connection is left. */
  leave?: true;
  on?: readonly Operation[];
  status?: readonly number[];
  /** Paths, role names and SQL are echoed in errors, so a text that decides the kind is anchored at its start. */
  text?: RegExp;
  when?(reply: Reply, asked: Asked): boolean;
}

const SUCCESS = [200, 202, 204];
const SECRETS = ["read", "list", "write", "issue"] as const;
const GRANTS = ["lease", "token"] as const;
const GONE_OR_UNRENEWABLE = /^lease not found or lease is not renewable$/;

const outage = { kind: "unavailable" } as const;
const nodeOutage = { kind: "unavailable", leave: true } as const;
const rejection = { kind: "rejected" } as const;
const absence = { kind: "missing", status: [404] } as const;
const loginRefusal = { kind: "rejected", on: ["login"] } as const;

// Every row names where its reply is made or documented. A bare path is in Vault 1.19, and docs/ and api-docs/ are
// under its website/content/. "OpenBao" is its tree of August 2026, "kv" is vault-plugin-secrets-kv 0.25, and
// "kubernetes" is vault-plugin-auth-kubernetes 0.23. The first row that applies decides.

/** Replies that are not Vault's own. Whatever their status, they show neither a missing secret nor a dead token. */
// biome-ignore format: one row to a line
const FOREIGN = [
  // Go's net/http/server.go, and nginx's ngx_http_special_response.c.
  { cause: "needsTls", ...rejection, status: [400], text: /^Client sent an HTTP request to an HTTPS server|^<html>\s*<head><title>400 The plain HTTP request was sent to HTTPS port/ },
  { cause: "foreign", ...nodeOutage },
] as const satisfies Row[];

/** Successes that do not hold what was asked for. */
// biome-ignore format: one row to a line
const INCOMPLETE = [
  // docs/enterprise/control-groups.mdx: a wrapping token comes in place of the data.
  { cause: "wrapped", ...rejection, when: isWrappedUnasked },
  // docs/auth/login-mfa/index.mdx.
  { cause: "needsMfa", ...loginRefusal, when: ({ body }) => demandsMfa(body) },
  { cause: "writeNeedsMfa", ...rejection, on: SECRETS, when: ({ body }) => demandsMfa(body) },
  { cause: "noToken", ...loginRefusal, when: ({ body }) => !stringAt(objectAt(body, "auth"), "client_token") },
  // OpenBao's sdk/logical/response_util.go: a read that finds nothing is a 404. So is a list without keys, unless it
  // has other data or a warning.
  { cause: "noData", ...outage, on: SECRETS, when: ({ body }, { operation }) => !body || !holdsData(body, operation) },
] as const satisfies Row[];

// biome-ignore format: one row to a line
const ERRORS = [
  // This node cannot serve.
  // Enterprise, with status 400; the text is in sdk/helper/testcluster/replication.go. The statuses from here to
  // "removed" are in api-docs/system/health.mdx and api-docs/index.mdx.
  { cause: "drSecondary", ...nodeOutage, text: /^path disabled in replication .*mode/ },
  { cause: "drSecondary", ...nodeOutage, status: [472] },
  { cause: "standby", ...nodeOutage, status: [473, 474] },
  { cause: "uninitialized", ...nodeOutage, status: [501] },
  { cause: "removed", ...nodeOutage, status: [530] },
  // sdk/helper/consts/error.go, in both; vault/request_handling.go.
  { cause: "sealed", ...nodeOutage, text: /^(error performing token check: )?(Vault|core) is sealed/ },
  { cause: "namespaceSealed", ...nodeOutage, text: /^namespace is sealed/ },
  { cause: "namespaceLocked", ...outage, text: /^API access to this namespace has been locked/ },
  // sdk/helper/consts/error.go, http/handler.go and vault/request_handling.go.
  { cause: "standby", ...nodeOutage, text: /^(Vault is in standby mode|(local )?node (is )?not active|no active \w+ instance found|active context canceled)/ },
  // vault/cluster.go, and OpenBao's sdk/logical/error.go.
  { cause: "standby", ...nodeOutage, text: /^(cannot forward request|please forward to the active node|node is not the leader)/ },
  // sdk/logical/storage.go and vault/logical_system.go.
  { cause: "readOnly", ...nodeOutage, text: /^(cannot write to (readonly storage|storage during setup)|operation could not be completed as storage is read-only)/ },
  // docs/enterprise/consistency.mdx.
  { cause: "behind", ...nodeOutage, status: [412] },
  // limits/http_limiter.go and sdk/helper/consts/error.go.
  { cause: "overloaded", ...nodeOutage, text: /^(Vault server temporarily overloaded|overloaded, try again later)/ },

  // Quotas: vault/request_handling.go and http/util.go.
  { cause: "leaseQuota", ...outage, status: [429], text: /lease count quota exceeded$/ },
  { cause: "rateLimit", ...outage, status: [429] },

  // A mount is away for a while. kv's upgrade.go, with status 400.
  { cause: "upgrading", ...outage, text: /^(Upgrading|Waiting for the primary to upgrade) from non-versioned to versioned data/ },
  // vault/router.go, with status 404: it is being moved or disabled, or its plugin is not loaded.
  { cause: "mountAway", ...outage, text: /^no handler for route .*\. route entry (found, but backend is nil|(or namespace )?is tainted)\.$/s },

  // Leases and tokens. vault/expiration.go (Renew, RenewToken, renewable), vault/logical_system.go (handleLeaseLookup)
  // and vault/token_store.go (handleRenew).
  { cause: "ended", kind: "revoked", on: GRANTS, status: [400], text: /^(invalid lease( ID)?|lease not found|lease expired|lease is expired and has failed previous revocation attempts|token not found)$/ },
  // Older Vault's vault/expiration.go (renewable) has one text for both. After a renewal, either calls for a new one.
  { cause: "unrenewable", kind: "unrenewable", on: GRANTS, text: GONE_OR_UNRENEWABLE, when: (_, { path }) => path.includes("/renew") },
  { cause: "ended", kind: "revoked", on: GRANTS, status: [400], text: GONE_OR_UNRENEWABLE },
  // vault/expiration.go, vault/token_store.go and sdk/framework/lease.go.
  { cause: "unrenewable", kind: "unrenewable", on: GRANTS, text: /^(lease is not renewable|batch tokens cannot be renewed|past the max TTL, cannot renew)$/ },
  { cause: "batchToken", ...rejection, on: GRANTS, text: /^batch tokens cannot be revoked$/ },
  // OpenBao's internal/builtin/credential/cert/path_login.go: only the certificate that logged in renews its token.
  { cause: "unrenewable", kind: "unrenewable", on: ["token"], text: /^(failed to renew entry: )?(client identity during renewal not matching|invalid certificate or no client certificate|no chain matching all constraints)/ },
  // vault/expiration.go (renewEntry), with status 400 for a lease. The engine's own words follow.
  { cause: "renewalFailed", ...outage, on: GRANTS, text: /^failed to renew entry/ },

  // Namespaces: OpenBao's internal/vault/request_handling.go, and vault/request_handling.go.
  { cause: "noNamespace", ...rejection, text: /^namespace not found$/ },
  { cause: "noNamespaces", ...rejection, text: /^namespaces feature not enabled$/ },

  // Sentinel's text is Enterprise's, as its users have published it.
  { cause: "sentinel", kind: "denied", status: [403], text: /^[er]gp \w+ policy .*evaluation resulted in denial/ },

  // Each file in methods/ has the texts of its own auth method.
  { cause: "methodRefusal", ...loginRefusal, when: ({ text }, { login }) => refusalOf(login, text) !== undefined },
  // Logins: kubernetes's path_login.go. The other wordings are those of OpenBao's internal/builtin/credential/jwt.
  { cause: "noLoginRole", ...loginRefusal, text: /^(invalid role name|role .*could not be found)/ },
  { cause: "accountNotBound", ...loginRefusal, text: /^service account name not authorized/ },
  { cause: "namespaceNotBound", ...loginRefusal, text: /^namespace not authorized/ },
  { cause: "audience", ...loginRefusal, text: /^(error validating \w+: )*(invalid audience|aud(ience)? claim)/ },
  { cause: "authNotConfigured", ...loginRefusal, text: /^could not load (backend )?configuration/ },
  { cause: "loginDenied", ...loginRefusal, status: [403] },
  // vault/router.go.
  { cause: "noAuthMethod", ...loginRefusal, status: [404] },

  // vault/request_handling.go. A dead token gets this too, and only newer Vaults add "invalid token". A standby that
  // is behind says the same of a live one, so tokens.ts asks again before it believes either.
  { cause: "denied", kind: "denied", status: [403] },

  // The request itself is wrong. vault/request_handling.go.
  { cause: "lastUse", ...rejection, text: /^Secret cannot be returned; token had one use left/ },
  // OpenBao's internal/builtin/logical/database/path_creds_create.go, and builtin/logical/aws. The second
  // has status 500.
  { cause: "noEngineRole", ...rejection, on: SECRETS, text: /^(unknown role|role \S+ (was )?not found)/i },
  { cause: "roleNotAllowed", ...rejection, on: SECRETS, text: /^"[^"]*" is not an allowed role$/ },
  // builtin/logical/pki/issuing/issue_common.go.
  { cause: "noCommonName", ...rejection, on: SECRETS, text: /^the common_name field is required/ },
  { cause: "nameNotAllowed", ...rejection, on: SECRETS, status: [400], text: /not allowed by this role$/ },
  { cause: "outlivesCa", ...rejection, on: SECRETS, text: /^cannot satisfy request, .*beyond the expiration of the CA/ },
  // kv's backend.go: a warning, with status 404.
  { cause: "undetectedKv2", ...rejection, on: SECRETS, text: /^Invalid path for a versioned/ },

  // Nothing is there. OpenBao's internal/builtin/logical/kv/path_data.go, vault/router.go and api-docs/index.mdx.
  { cause: "destroyed", ...absence, when: ({ body }) => metadataOf(body)?.get("destroyed") === true },
  { cause: "deleted", ...absence, when: ({ body }) => metadataOf(body) !== undefined },
  { cause: "noMount", ...absence, text: /^no handler for route/ },
  { cause: "absent", ...absence },

  // An engine's own failure, which some engines give status 400. The plugin's texts are in
  // sdk/plugin/grpc_backend_client.go and sdk/database/dbplugin/v5/grpc_client.go, and the others are Go's.
  { cause: "engineAway", ...outage, when: endsInPassingCause },
  // api-docs/index.mdx.
  { cause: "failed", ...outage, when: ({ status }) => status >= 500 || status === 408 },
  // vault/logical_system.go (handleError) gives status 400 to any failure with a lease, a storage fault included.
  { cause: "failed", ...outage, on: GRANTS },
] as const satisfies Row[];

const OTHERWISE = { cause: "rejected", ...rejection } as const satisfies Row;

export type Cause = (typeof FOREIGN | typeof INCOMPLETE | typeof ERRORS)[number]["cause"] | "rejected";

export type Meaning = Pick<Row, "kind" | "leave"> & { cause: Cause };

/** What a reply means. Undefined for a success that holds what was asked for. */
export function meaningOf(reply: Reply, asked: Asked): Meaning | undefined {
  const applies = ({ on, status, text, when }: Row): boolean =>
    (!on || on.some((operation) => operation === asked.operation)) &&
    (!status || status.includes(reply.status)) &&
    (!text || text.test(reply.text)) &&
    (!when || when(reply, asked));
  if (!reply.body) return FOREIGN.find(applies);
  return SUCCESS.includes(reply.status) ? INCOMPLETE.find(applies) : (ERRORS.find(applies) ?? OTHERWISE);
}

/** Whether a reply of these statuses turns down the path, be it from Vault or from a gateway that has a list of paths. */
export const refusesPath = (reply: Reply, { kind }: Meaning): boolean =>
  [400, 403, 404, 405].includes(reply.status) && (kind !== "unavailable" || !reply.body);

const metadataOf = (body: JsonObject | undefined): JsonObject | undefined =>
  objectAt(objectAt(body, "data"), "metadata");

/** The endpoints whose whole result is a wrapping token. */
const WRAPS = /(^|\/)sys\/(wrapping\/(re)?wrap|replication\/\w+\/primary\/secondary-token)$/;

export const isWrappingPath = (path: string): boolean => WRAPS.test(path);

export const demandsMfa = (body: JsonObject | undefined): boolean =>
  objectAt(objectAt(body, "auth"), "mfa_requirement") !== undefined;

const wraps = ({ operation, path }: Asked): boolean => operation === "write" && isWrappingPath(path);

function isWrappedUnasked({ body }: Reply, asked: Asked): boolean {
  return objectAt(body, "wrap_info") !== undefined && !wraps(asked);
}

function holdsData(body: JsonObject, operation: Operation | undefined): boolean {
  const data = body.get("data") ?? undefined;
  if (stringsIn(body.get("errors")).length > 0 || !(data === undefined || data instanceof Map)) return false;
  if (operation === "write") return true;
  const warned = stringsIn(body.get("warnings")).length > 0;
  if (operation === "list") return data?.has("keys") ? Array.isArray(data.get("keys")) : Boolean(data?.size) || warned;
  if (data?.size || stringAt(objectAt(body, "auth"), "client_token")) return true;
  // A secret may be empty, but not one that was just issued, and not when a warning stands in its place.
  return data !== undefined && operation === "read" && !body.get("lease_id") && !warned;
}

const PASSING_CAUSE =
  /(plugin (is shut down|shutdown)|context (deadline exceeded|canceled)|connection refused|i\/o timeout)$/;

/** Go puts an error's root cause last. So does an echo, which is why the request is searched for the same words. */
function endsInPassingCause({ text }: Reply, { path, sent }: Asked): boolean {
  const [cause] = PASSING_CAUSE.exec(text) ?? [];
  return cause !== undefined && !JSON.stringify([path, sent]).toLowerCase().includes(cause);
}
