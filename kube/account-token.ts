import { MimirError } from "../base/errors.ts";
import { type KubeClient, pathOf } from "./client.ts";
import { onStatus } from "./errors.ts";

export interface Account {
  namespace: string;
  name: string;
}

export interface TokenRequest {
  account: Account;
  /** Absent for the API server's own. */
  audience?: string;
  /** The token then ends with this pod, and is refused unless the pod runs as the account. */
  pod?: { name: string; uid: string };
}

// The least that the API server grants. The token is used for one login.
const LIFETIME_SECONDS = 600;

export async function requestToken(api: KubeClient, { account, audience, pod }: TokenRequest): Promise<string> {
  const spec = {
    audiences: audience ? [audience] : [],
    expirationSeconds: LIFETIME_SECONDS,
    boundObjectRef: pod && { apiVersion: "v1", kind: "Pod", name: pod.name, uid: pod.uid },
  };
  const path = `${pathOf("api/v1", "serviceaccounts", account.namespace, account.name)}/token`;
  const reply = await api.send<{ status: { token: string } }>("create", path, { spec }).catch(onStatus([404], null));
  if (reply) return reply.status.token;
  throw new MimirError({
    code: "MIMIR_ACCOUNT_MISSING",
    place: `${account.namespace}/${account.name}`,
    reason: `There is no such service account${pod ? ", or its pod is gone" : ""}.`,
    remedy: "Create it, or correct serviceAccountName.",
  });
}
