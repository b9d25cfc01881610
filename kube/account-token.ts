import { MimirError } from "../base/errors.ts";
import { type KubeClient, pathOf } from "./client.ts";
import { onStatus } from "./errors.ts";

export interface Account {
  namespace: string;
  name: string;
}

export interface TokenRequest {
  account: Account;
  /** If absent, the token is for the API server's own audience. */
  audience?: string;
  /** Binds the token to this pod, so that it ends with the pod. The pod must run as `account`. */
  pod?: { name: string; uid: string };
}

// The shortest lifetime that the API server allows. Each token is used for one login.
const LIFETIME_SECONDS = 600;

/** Calls the TokenRequest API. `label` is what an error calls the request. */
export async function createToken(api: KubeClient, request: TokenRequest, label?: string): Promise<string> {
  const { account, audience, pod } = request;
  const spec = {
    audiences: audience ? [audience] : [],
    expirationSeconds: LIFETIME_SECONDS,
    boundObjectRef: pod && { apiVersion: "v1", kind: "Pod", name: pod.name, uid: pod.uid },
  };
  const path = `${pathOf("api/v1", "serviceaccounts", account.namespace, account.name)}/token`;
  return (await api.send<{ status: { token: string } }>("create", path, { spec }, { label })).status.token;
}

/** Like `createToken`, but explains a 404 to whoever named the service account. */
export async function requestToken(api: KubeClient, request: TokenRequest): Promise<string> {
  const token = await createToken(api, request).catch(onStatus([404], undefined));
  if (token !== undefined) return token;
  throw new MimirError({
    code: "MIMIR_ACCOUNT_MISSING",
    place: `${request.account.namespace}/${request.account.name}`,
    reason: `There is no such service account${request.pod ? ", or its pod is gone" : ""}.`,
    remedy: "Create it, or correct serviceAccountName.",
  });
}
