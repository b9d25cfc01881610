import { terms } from "../../base/terms.ts";
import { quoted } from "../../base/words.ts";
import { deadLogin, type SourceError } from "../source-error.ts";
import { authMountOf } from "./auth-path.ts";
import type { AuthSettings } from "./settings.ts";

export interface LoginAttempt {
  auth: AuthSettings;
  /** What is posted. */
  fields: Record<string, string | undefined>;
  /** Absent for Kubernetes and JWT auth, whose refusals are in the reply table. */
  method?: { type: string; refusals: readonly Refusal[] };
}

/** The start of an auth method's own error, what it means, and the remedy. */
export type Refusal = readonly [text: RegExp, why: string, remedy: string];

export const refusalOf = (attempt: LoginAttempt | undefined, text: string): Refusal | undefined =>
  attempt?.method?.refusals.find(([pattern]) => pattern.test(text));

interface Facts extends AuthSettings {
  mount: string;
  account: string;
  audiences: string;
  type?: string;
  refusal?: Refusal;
}

const audienceTrap = (): string =>
  " A store with no reviewer token of its own presents the pod's, which the API server refuses when it has a custom" +
  ` audience: give the store a reviewer token, or set ${terms().audience} to an empty value.`;

/** The wording of the reply table's causes that only a login has. */
// biome-ignore format: one cause to a line
const WORDINGS = {
  methodRefusal: ({ refusal }) => [refusal?.[1] ?? "", refusal?.[2] ?? ""],
  noLoginRole: ({ mount, role }) => ["there is no such role.", `Create ${mount}/role/${role}, or name another in ${terms().role}.`],
  accountNotBound: ({ account }) => [`it is not bound to ${account}.`, "Add the account to the role's bound_service_account_names."],
  namespaceNotBound: ({ account }) => [`it is not bound to the namespace of ${account}.`, "Add it to the role's bound_service_account_namespaces."],
  audience: ({ audiences }) => [`it does not take the token's audience (${audiences}).`, `Set ${terms().audience} to the role's audience.`],
  authNotConfigured: ({ mount }) => ["the auth method is not configured.", `Write ${mount}/config.`],
  noAuthMethod: () => ["no auth method is mounted there.", `Check ${terms().authPath} and ${terms().storeNamespace}.`],
  needsMfa: () => ["it asks for a second factor (login MFA), which a pod cannot give.", "Take this auth method, and the pod's entity and groups, out of the MFA login enforcement."],
  noToken: () => ["its reply holds no token.", `Check ${terms().authPath}, and that the method asks for no second factor.`],
  loginDenied: ({ account, audiences, mount, audience, type }) => type ? [
    "permission denied.",
    `Check that ${type} auth is mounted at ${mount}, or set ${terms().authPath}. Check the role's token_bound_cidrs, and that failed logins have not locked it out.`,
  ] : [
    `permission denied for ${account} (audience ${audiences}).`,
    `Check that Kubernetes auth is mounted at ${mount}, and can make a TokenReview (system:auth-delegator). If it is mounted elsewhere, set ${terms().authPath}.${audience ? audienceTrap() : ""}`,
  ],
} satisfies Record<string, (facts: Facts) => [reason: string, remedy: string]>;

export type LoginCause = keyof typeof WORDINGS;

export const isLoginCause = (cause: string): cause is LoginCause => cause in WORDINGS;

export function loginWording(cause: LoginCause, attempt: LoginAttempt, text: string): [reason: string, remedy: string] {
  const { auth, fields, method } = attempt;
  const facts = { mount: authMountOf(auth), type: method?.type, refusal: refusalOf(attempt, text) };
  const [why, remedy] = WORDINGS[cause]({ ...auth, ...facts, ...claimsOf(fields.jwt) });
  return [`The store refused the login${auth.role && ` as role ${quoted(auth.role)}`}: ${why}`, remedy];
}

/** The account and audiences in a service account token. They may be shown: only its signature is secret. */
function claimsOf(jwt = ""): { account: string; audiences: string } {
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

export function deadToken({ path, role }: AuthSettings): SourceError {
  return deadLogin("unavailable", {
    place: authMountOf({ path }) + (role && `/role/${role}`),
    reason: "The store no longer accepts Mimir's token, so Mimir logs in again and replaces its leases.",
    remedy: "If nobody revoked it, check the role's token_num_uses and token_bound_cidrs.",
  });
}
