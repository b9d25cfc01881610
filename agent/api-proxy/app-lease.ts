import { type JsonObject, numberAt, objectAt, parseJson, stringAt } from "../../base/json.ts";
import type { LeaseHandle } from "../../sources/source.ts";
import { failedWith } from "../../sources/source-error.ts";
import {
  type Call,
  isAlive,
  leaseExists,
  renewLease,
  renewToken,
  type VaultClient,
} from "../../sources/vault/index.ts";
import { headerOf, NAMESPACE, type Reply, type Request, tokenOf } from "./messages.ts";
import { routeOf } from "./paths.ts";

/** A renewable lease, or token, that one of the app's requests made. */
export interface AppLease {
  /** Absent for a token. */
  leaseId?: string;
  /** Milliseconds. */
  length: number;
  /** The token that renews it, which for a token is itself, and the namespace to do that in. */
  caller: Omit<Call, "timeout">;
  /** The token that it ends with. Absent for an orphan token. */
  parent?: string;
}

const RENEWS = /\/(sys\/(leases\/)?|auth\/token\/)renew/;

/** What cannot be renewed may be for one use, as an SSH password is, so each request must get its own. */
export function appLeaseIn(request: Request, { status, body }: Reply): AppLease | undefined {
  if (status !== 200 || !Buffer.isBuffer(body) || RENEWS.test(routeOf(request))) return undefined;
  const json = parseJson(body.toString());
  if (!(json instanceof Map)) return undefined;
  const leaseId = stringAt(json, "lease_id");
  const lease = leaseId ? secretLease(request, json, leaseId) : tokenLease(request, objectAt(json, "auth"));
  return lease?.length && lease.caller.token ? lease : undefined;
}

/** Whether the reply is a success with no lease, token or wrapping token in it, as a KV read's is. */
export function issuedNothing({ status, body }: Reply): boolean {
  const json = status === 200 && Buffer.isBuffer(body) ? parseJson(body.toString()) : undefined;
  return json instanceof Map && !["lease_id", "auth", "wrap_info"].some((field) => json.get(field));
}

const renewableLength = (grant: JsonObject): number =>
  grant.get("renewable") === true ? (numberAt(grant, "lease_duration") ?? 0) * 1000 : 0;

function secretLease(request: Request, json: JsonObject, leaseId: string): AppLease {
  // A lease's id starts with the path that made it. What the request has before that path is the namespace.
  const [route, madeAt] = [routeOf(request), `/${leaseId.slice(0, leaseId.lastIndexOf("/"))}`];
  const namespace = route.endsWith(madeAt) ? route.slice(1, -madeAt.length) : headerOf(request, NAMESPACE);
  const token = tokenOf(request);
  return { leaseId, length: renewableLength(json), caller: { token, namespace }, parent: token };
}

function tokenLease(request: Request, auth: JsonObject | undefined): AppLease | undefined {
  // Each renewal and check would spend one of a limited token's uses.
  if (!auth || numberAt(auth, "num_uses")) return undefined;
  const caller = { token: stringAt(auth, "client_token") ?? "", namespace: headerOf(request, NAMESPACE) };
  return { length: renewableLength(auth), caller, parent: auth.get("orphan") === true ? undefined : tokenOf(request) };
}

export function handleOf(client: VaultClient, { leaseId, length, caller }: AppLease): LeaseHandle {
  const renew: LeaseHandle["renew"] = (asked, timeout) =>
    leaseId
      ? renewLease(client, leaseId, asked, { ...caller, timeout })
      : renewToken(client, asked, { ...caller, timeout });
  const check = async (timeout: number): Promise<boolean> => {
    if (!leaseId) return isAlive(client, { ...caller, timeout });
    try {
      return await leaseExists(client, leaseId, { ...caller, timeout });
    } catch (error) {
      if (!failedWith(error, "denied")) throw error;
    }
    // More roles may renew a lease than may look it up. A dead token may do neither.
    return renew(length, timeout).then(Boolean, (error: unknown) =>
      failedWith(error, "unavailable") ? Promise.reject(error) : false,
    );
  };
  return { renew, check };
}
