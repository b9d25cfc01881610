import { quoted } from "../../base/words.ts";
import { SourceError } from "../source-error.ts";
import { authMountOf } from "./auth-path.ts";
import { messagesIn, type Refusal, replyError } from "./reply-errors.ts";
import type { AuthSettings } from "./settings.ts";

export function loginError(refusal: Refusal, auth: AuthSettings, jwt: string): SourceError {
  const place = `${authMountOf(auth)}/login`;
  const general = replyError(refusal, place, "update");
  const cause = refusal.body && causeOf(refusal, auth, jwt);
  if (!cause) return general;
  const reason = `The store refused the login as role ${quoted(auth.role)}: ${cause[0]}`;
  return new SourceError("rejected", { code: "MIMIR_LOGIN_REFUSED", place, reason, remedy: cause[1] }, refusal);
}

function causeOf(refusal: Refusal, auth: AuthSettings, jwt: string): [reason: string, remedy: string] | undefined {
  const messages = messagesIn(refusal);
  const { account, audiences } = claimsOf(jwt);
  if (/invalid role name|role .*could not be found/i.test(messages)) {
    return ["there is no such role.", `Create ${authMountOf(auth)}/role/${auth.role}, or name another role.`];
  }
  if (/service account name not authorized/i.test(messages)) {
    return [`it is not bound to ${account}.`, "Add the account to the role's bound_service_account_names."];
  }
  if (/namespace not authorized/i.test(messages)) {
    return [
      `it is not bound to the namespace of ${account}.`,
      "Add it to the role's bound_service_account_namespaces.",
    ];
  }
  if (/audience/i.test(messages)) {
    return [`it does not take the token's audience (${audiences}).`, "Set token-audience to the role's audience."];
  }
  if (/could not load backend configuration/i.test(messages)) {
    return ["the auth method is not configured.", `Write ${authMountOf(auth)}/config.`];
  }
  if (refusal.status !== 403) return undefined;
  const remedy = `Check that Kubernetes auth is mounted at ${authMountOf(auth)}, and can make a TokenReview (system:auth-delegator).`;
  const audienceTrap =
    " A store with no reviewer token of its own presents the pod's, which the API server refuses when it has a custom" +
    " audience: give the store a reviewer token, or set token-audience to an empty value.";
  return [`permission denied for ${account} (audience ${audiences}).`, auth.audience ? remedy + audienceTrap : remedy];
}

/** The account and audiences in a service account token. They may be shown: only its signature is secret. */
function claimsOf(jwt: string): { account: string; audiences: string } {
  try {
    const { sub, aud } = JSON.parse(Buffer.from(jwt.split(".")[1] ?? "", "base64url").toString());
    return {
      account: quoted(sub.replace("system:serviceaccount:", "").replace(":", "/")),
      audiences: quoted([aud].flat().join(", ")),
    };
  } catch {
    return { account: "the pod's service account", audiences: "unknown" };
  }
}
