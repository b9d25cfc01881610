import type { Fault } from "../../base/errors.ts";
import type { StorePolicy } from "../../base/store-policy.ts";
import type { Plan } from "../../plan/plan.ts";
import { Findings } from "../../webhook/findings.ts";
import type { Pod } from "../../webhook/pod/pod.ts";
import type { Policy } from "../../webhook/policy.ts";
import { parseProxy } from "../../webhook/vault/values.ts";
import { NO_STORE } from "../manifests/offline.ts";
import { vaultAnnotation } from "./vault-annotation.ts";

/** Every installation has a store, so a command that was given none was not given the installation's flags. */
export const isUnknown = ({ storeAddress, allowedStores }: StorePolicy): boolean =>
  storeAddress === NO_STORE && allowedStores.length === 0;

export function proxiesOf(pod: Pod): string[] {
  const { key, value } = vaultAnnotation(pod, "proxy-address");
  return (value && new Findings().attempt(() => [parseProxy(value, key)])) || [];
}

/** An unknown installation is taken to allow what the pod asks for. `installationConditions` then names each thing. */
export function assumedPolicy(pod: Pod, policy: Policy): Policy {
  if (!isUnknown(policy)) return policy;
  const allowedProxies = policy.allowedProxies.length > 0 ? policy.allowedProxies : proxiesOf(pod);
  return { ...policy, allowedProxies, allowTlsSkipVerify: true, allowMetadataServer: true };
}

const IDENTITIES: Record<string, string> = {
  aws: "IRSA, EKS Pod Identity or keys of the agent's own. The node's role",
  gcp: "a federation or a key. GKE's Workload Identity",
  azure: "Azure Workload Identity or a client secret. A managed identity",
};

/** What a pod with vault-k8s's annotations needs of the installation and the cloud, and `policy` does not show. */
export function installationConditions(
  pod: Pod,
  { store, auth: { method }, agentConfig }: Plan,
  policy: Policy,
): Fault[] {
  const conditions: Fault[] = [];
  const add = (name: string, reason: string, remedy = "To check it, give lint the webhook's flags."): void => {
    const { key, value } = vaultAnnotation(pod, name);
    const place = value === undefined && agentConfig ? vaultAnnotation(pod, "agent-configmap").key : key;
    conditions.push({ code: "MIMIR_SWITCH_CONDITION", place, reason, remedy });
  };
  const [proxy] = proxiesOf(pod);
  if (isUnknown(policy) && store.address !== NO_STORE) add("service", storeCondition(store.address, agentConfig));
  if (proxy && !policy.allowedProxies.includes(proxy))
    add("proxy-address", `The installation must have ${proxy} in vault.allowedProxies.`);
  if (store.tls?.skipVerify && !policy.allowTlsSkipVerify)
    add("tls-skip-verify", "The installation must have vault.allowTlsSkipVerify.");
  const login = loginCondition(method, policy);
  if (login) add("auth-type", ...login);
  return conditions;
}

function storeCondition(address: string, agentConfig: Plan["agentConfig"]): string {
  const condition = `The installation must have ${address} as store.address or in store.allowedAddresses.`;
  if (!agentConfig || agentConfig.addressFixedBy) return condition;
  return `${condition} vault-k8s overrides the configuration's address, so remove it unless it is the store that the pod has used.`;
}

function loginCondition(method: Plan["auth"]["method"], policy: Policy): [reason: string, remedy?: string] | undefined {
  if (method?.type === "gcp" && method.proof === "gce")
    return policy.allowMetadataServer ? undefined : ["The installation must have vault.allowMetadataServer."];
  const identities = IDENTITIES[method?.type ?? ""];
  if (!identities) return undefined;
  const metadata = policy.allowMetadataServer ? "works too" : "needs vault.allowMetadataServer";
  return [`The agent must have an identity: ${identities} ${metadata}.`, "Check which one the pod uses."];
}
