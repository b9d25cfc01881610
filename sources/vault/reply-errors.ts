import type { ErrorCode } from "../../base/errors.ts";
import { terms } from "../../base/terms.ts";
import { type Failure, SourceError } from "../source-error.ts";
import { isLoginCause, type LoginCause, loginWording } from "./login-errors.ts";
import type { Asked, Reply } from "./reply.ts";
import { type Cause, type Meaning, refusesPath } from "./reply-table.ts";

type Wording = [reason: string, remedy: string, code?: ErrorCode];

interface Facts {
  status: number;
  path: string;
  /** What a policy would have to grant on `path`. */
  capability: string;
}

const CODES: Record<Failure, ErrorCode> = {
  unavailable: "MIMIR_STORE_UNAVAILABLE",
  missing: "MIMIR_SECRET_MISSING",
  denied: "MIMIR_DENIED",
  rejected: "MIMIR_STORE_REJECTED",
  revoked: "MIMIR_STORE_REJECTED",
  unrenewable: "MIMIR_STORE_REJECTED",
};

const DOUBLED_PREFIX =
  "The store's address ends in /v1, which Mimir adds itself. Remove it, unless a gateway needs both.";
const SEE_LOG = "Its own log has the cause.";
const CHECK_GATEWAY = "Check the address and scheme, and what stands before the store.";

const orLessOften = (): string => (terms().refresh ? `, or read less often with ${terms().refresh}` : "");

/** Vault's own texts are never shown: engines echo arguments and SQL in them. */
// biome-ignore format: one cause to a line
const WORDINGS: Record<Exclude<Cause, LoginCause>, Wording | ((facts: Facts) => Wording)> = {
  needsTls: ["The store serves HTTPS at this port, and the address has http://.", "Check the address and scheme: it must start with https://.", "MIMIR_STORE_TLS"],
  foreign: ({ status }) => [`The reply (status ${status}) is not the store's JSON: it was cut off, or a proxy answered.`, CHECK_GATEWAY, "MIMIR_STORE_REPLY"],
  noData: ({ status }) => [`The reply (status ${status}) does not hold the data that was asked for.`, `Make the request with the store's own CLI to see its warnings. ${CHECK_GATEWAY}`, "MIMIR_STORE_REPLY"],
  wrapped: ["The store gave a wrapping token in place of the data, as it does when a control group must approve the request.", "Mimir cannot wait for approval: give the role a policy with no control_group on this path, and let no proxy add X-Vault-Wrap-TTL."],
  writeNeedsMfa: ["The login at this path needs multi-factor authentication (MFA), so the store gave no token.", "Mimir cannot answer an MFA challenge: leave this login out of the MFA enforcement."],

  drSecondary: ["The cluster that answered is a disaster recovery (DR) secondary, which serves no requests.", "Point the address at the primary, or promote this cluster."],
  standby: ({ status }) => [`The node that answered is a standby, and cannot reach an active node (status ${status}).`, "Check that the cluster has a leader."],
  uninitialized: ["The store is not initialized (status 501).", "Initialize it, or join the node to its cluster."],
  removed: ["The node that answered was removed from its cluster (status 530).", "Take it out of the load balancer."],
  sealed: ["The store is sealed.", "Unseal it."],
  namespaceSealed: ["The store's namespace is sealed.", "Unseal it."],
  namespaceLocked: ["An administrator has locked the store's namespace.", "Unlock it."],
  readOnly: ["The node that answered cannot write to its storage.", "Check that the cluster has a leader."],
  behind: ["The replica that answered is behind (status 412).", "Check the store's replication."],
  overloaded: () => ["The store is overloaded, and is shedding requests.", `Give it more capacity${orLessOften()}.`],
  leaseQuota: ["The store's lease count quota is used up (status 429).", "Raise the quota, or revoke leases that nothing uses."],
  rateLimit: () => ["The store is limiting requests (status 429).", `Raise its quota${orLessOften()}.`],
  upgrading: ["The mount is being upgraded to KV v2.", "Wait for the upgrade to end."],
  mountAway: ["The mount is being moved or disabled, or its plugin is not loaded.", "If that lasts, check the mount's name and the store's log."],
  engineAway: ({ status }) => [`The store's plugin, or the service behind it, did not answer (status ${status}).`, "The store's own log has the cause."],
  renewalFailed: ({ status }) => [`The store could not renew it (status ${status}), as when the database behind it is away.`, "The store's own log has the cause. If this lasts, the credential is replaced before it ends."],
  failed: ({ status }) => [`The store failed (status ${status}).`, SEE_LOG],

  ended: ["The store says that the lease or token has ended.", "Get a new one."],
  unrenewable: ["The store will not renew it any further.", "Get a new one before it ends."],
  batchToken: ["A batch token cannot be revoked.", 'To have its leases revoked, give the role "update" on sys/leases/revoke/PATH/*.'],

  sentinel: ["Permission denied: a Sentinel policy refuses the request.", "The store's audit log names the policy."],
  denied: ({ path, capability }) => [`Permission denied: the store does not let this ${terms().reader} ${capability} it.`, `Give the ${terms().reader} a policy with: path "${path}" { capabilities = ["${capability}"] }`],

  noNamespace: () => ["The store has no such namespace.", `Check ${terms().storeNamespace}.`],
  noNamespaces: () => ["This edition of the store has no namespaces.", `Remove ${terms().storeNamespace}.`],
  lastUse: ["The token ran out of uses.", "Remove token_num_uses from the role."],
  noEngineRole: ["The secrets engine has no such role.", "Check the last part of the path."],
  roleNotAllowed: ["The connection does not allow this role.", "Add it to the connection's allowed_roles."],
  noCommonName: ["The role needs a common name.", "Add ?common_name=NAME to the path."],
  nameNotAllowed: ["The role does not allow one of the names asked for.", "Check its allowed_domains."],
  outlivesCa: ["The certificate would outlive its CA.", "Ask for less time, or renew the CA."],
  undetectedKv2: () => ["This is a KV v2 mount, and it could not be detected.", `Write data/ after the mount${terms().kvMounts ? `, or name it in ${terms().kvMounts}` : ""}.`],
  rejected: ({ status, capability }) => [`The store rejected the request (status ${status}${status === 405 ? `: it takes no ${capability}` : ""}).`, "Make it with the store's own CLI to see the store's message."],

  destroyed: ["This version of the secret was destroyed.", "Write a new one."],
  deleted: ["This version of the secret was deleted.", "Undelete it, or write a new one."],
  noMount: ["Not found: no secrets engine is mounted there.", "Check the mount's name."],
  absent: ["Not found: the store has no secret at this path.", "Check the path, or create the secret."],
};

/** The error for a reply that the table has classified. */
export class ReplyError extends SourceError {
  readonly meaning: Meaning;
  readonly refusesPath: boolean;

  constructor(meaning: Meaning, reply: Reply, asked: Asked) {
    const [reason, advice, code = CODES[meaning.kind]] = wordingOf(meaning, reply, asked);
    const mayBeAddress = asked.address?.endsWith("/v1") && refusesPath(reply, meaning);
    const remedy = mayBeAddress ? `${DOUBLED_PREFIX} Otherwise: ${advice}` : advice;
    const concernsLogin = asked.operation === "login" || asked.operation === "token";
    super(meaning.kind, { code, place: asked.path, reason, remedy }, { retryAfter: reply.retryAfter, concernsLogin });
    this.meaning = meaning;
    this.refusesPath = refusesPath(reply, meaning);
  }
}

function wordingOf({ cause }: Meaning, { status, text }: Reply, { operation, path, login }: Asked): Wording {
  if (isLoginCause(cause) && login) return [...loginWording(cause, login, text), "MIMIR_LOGIN_REFUSED"];
  const capability = operation === "read" || operation === "list" ? operation : "update";
  const wording = WORDINGS[isLoginCause(cause) ? "rejected" : cause];
  return typeof wording === "function" ? wording({ status, path, capability }) : wording;
}

/** Whether the error came from a row of the table that has one of these causes. */
export const hasCause = (error: unknown, ...causes: Cause[]): error is SourceError =>
  error instanceof ReplyError && causes.includes(error.meaning.cause);

/** Whether the store, or a gateway before it, turned down the path of a request. Other paths may still be served. */
export const isRefusal = (error: unknown): boolean => error instanceof ReplyError && error.refusesPath;

/** For a success that lacks a part which only the caller knows to expect, such as a renewal's duration. */
export function incompleteReply(place: string, lacking: string): SourceError {
  const reason = `The store's reply has no ${lacking}.`;
  return new SourceError("unavailable", { code: "MIMIR_STORE_REPLY", place, reason, remedy: CHECK_GATEWAY });
}
