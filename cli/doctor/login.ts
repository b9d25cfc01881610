import type { ErrorCode } from "../../base/errors.ts";
import { terminationSignal } from "../../base/signals.ts";
import { parseAuthPath } from "../../base/store-values.ts";
import { quoted } from "../../base/words.ts";
import { createToken } from "../../kube/account-token.ts";
import type { Plan, StoreSettings } from "../../plan/plan.ts";
import { failedWith } from "../../sources/source-error.ts";
import { authMountOf } from "../../sources/vault/auth-path.ts";
import { type Call, VaultClient } from "../../sources/vault/client.ts";
import { logIn, revokeToken } from "../../sources/vault/tokens.ts";
import type { RequiredAccess } from "../../templates/inspect.ts";
import { VOLUMES } from "../../webhook/patch/volumes.ts";
import { type CheckRunner, failedWithFault, ok, type Result, skipped, warning } from "./check.ts";
import type { Cluster } from "./cluster.ts";
import type { LivePod } from "./live-objects.ts";
import { SecretChecker } from "./secrets.ts";
import { transportTo } from "./transport.ts";

/** The stores that a pod's token may be sent to. The pod's plan is not trusted: its author could have forged it. */
export interface StoreTrust {
  /** The stores that the webhook allows, learned from a dry run. */
  administrator?: StoreSettings;
  /** From --store-address, such as a forwarded port. */
  address?: string;
  caCert?: string;
}

interface LoginCheck {
  runner: CheckRunner;
  cluster: Cluster;
  pod: LivePod;
  plan: Plan;
  trust: StoreTrust;
}

const TIMEOUT = 10_000;

const PORT_FORWARD_REMEDY =
  "Forward a port to the store, and give --store-address. The agent check gives the pod's own view.";

const NO_LOGIN = skipped("Without a login, no path was tried.", "Mend the login, and run this again.");

/** Logs in as the pod, tries each secret, and revokes the token. */
export async function checkStore(subject: LoginCheck, needs: RequiredAccess[]): Promise<void> {
  const { runner, plan } = subject;
  const settings = whyNotTried(subject) ?? trustedStore(subject);
  if ("status" in settings) return runner.add("login", settings);
  const auth = { ...plan.auth, path: parseAuthPath(authMountOf(plan.auth), "auth-path") };
  const identity = await serviceAccountTokenOf(subject);
  const transport = transportTo(settings, subject.trust, process.env);
  const client = new VaultClient(settings, transport);
  // From here on, SIGINT and SIGTERM do not end the process before the token is revoked.
  const interrupted = terminationSignal();
  try {
    const { token } = await logIn(client, auth, identity, TIMEOUT);
    const call = { token, timeout: TIMEOUT };
    try {
      runner.add("login", ok(`${settings.address} takes the pod's service account as the role ${quoted(auth.role)}.`));
      await new SecretChecker(client, call, plan).checkAll(needs, runner, interrupted);
    } finally {
      await logOut(client, call, runner);
    }
  } catch (error) {
    if (!failedWith(error, "unavailable", "rejected", "denied", "missing")) throw error;
    const networkCodes: ErrorCode[] = ["MIMIR_STORE_UNREACHABLE", "MIMIR_STORE_TLS", "MIMIR_STORE_REPLY"];
    const isLocalProblem = networkCodes.includes(error.code);
    const message = `Neither login nor secrets could be tried from this machine. ${error.fault.reason}`;
    runner.add("login", isLocalProblem ? skipped(message, PORT_FORWARD_REMEDY) : failedWithFault(error.fault));
    if (!isLocalProblem && needs.length > 0) runner.add("secret", NO_LOGIN);
  } finally {
    transport.close();
  }
}

/** Only a login with the pod's service account, by settings that are all in its plan, can be repeated from here. */
function whyNotTried({ pod, plan }: LoginCheck): Result | undefined {
  const because = (reason: string): Result =>
    skipped(`${reason}, so neither login nor secrets were tried.`, "The agent check gives the pod's own view.");
  if (plan.agentConfig) return because("Vault Agent's configuration was not read, or has no login with Mimir's token");
  if (plan.auth.method) return because(`The pod logs in by ${quoted(String(plan.auth.method.type))}, as only it can`);
  const hasOurToken = pod.spec.volumes?.some(({ name }) => name === VOLUMES.identity);
  return hasOurToken ? undefined : because("The pod logs in with a token file of its own");
}

function trustedStore({ plan, trust: { administrator, address, caCert } }: LoginCheck): StoreSettings | Result {
  const allowed = administrator ? [administrator.address, ...administrator.allowed] : [];
  const base = { namespace: plan.store.namespace, caCert: caCert ?? administrator?.caCert, allowed };
  if (address !== undefined) return { ...base, address };
  if (allowed.includes(plan.store.address)) return { ...base, address: plan.store.address };
  const unsent = `so no token was sent to ${quoted(plan.store.address)}, and no path was tried.`;
  return administrator
    ? warning("MIMIR_STORE_NOT_ALLOWED", `The webhook does not allow the pod's store, ${unsent}`, "Recreate the pod.")
    : skipped(
        `The webhook could not be asked which stores it allows, ${unsent}`,
        "Name the store with --store-address.",
      );
}

/** Requests a service account token like the agent's own: same account and audience, and bound to the pod. */
function serviceAccountTokenOf({ cluster, pod: { metadata, spec }, plan: { auth } }: LoginCheck): Promise<string> {
  const account = { namespace: metadata.namespace, name: spec.serviceAccountName ?? "default" };
  const label = `create serviceaccounts/token in ${account.namespace}, which trying the login and the secrets takes`;
  return createToken(cluster, { account, audience: auth.audience, pod: metadata }, label);
}

async function logOut(client: VaultClient, call: Call, runner: CheckRunner): Promise<void> {
  await revokeToken(client, call).catch(() => {
    const message = "The token of this check could not be revoked. Nobody holds it, and it lasts until its TTL ends.";
    runner.add("login", warning("MIMIR_NOT_REVOKED", message, "Give the role service tokens and the default policy."));
  });
}
