import { pathOf } from "../../kube/client.ts";
import type { StoreSettings } from "../../plan/plan.ts";
import { PREFIX } from "../../webhook/annotations/schema.ts";
import { isInjected, type Pod } from "../../webhook/pod/pod.ts";
import type { AgentResources } from "../../webhook/policy.ts";
import { failed, ok, type Result, skipped, unlessRefused } from "./check.ts";
import { ApiRefusal, type Cluster } from "./cluster.ts";
import { CA_BUNDLE_REMEDY } from "./installation.ts";
import { planIn } from "./live-objects.ts";

export interface Probe {
  namespace: string;
  result: Result;
  /** Set when the API server does not trust the webhook. */
  certificate?: Result;
  /** The allowed stores and their CA, as the webhook injected them. An existing pod's plan could have been forged. */
  stores?: StoreSettings;
  agentResources?: AgentResources;
}

// The probe pod has limits and meets the restricted Pod Security profile, so that quotas and policies admit it. It is
// Burstable, so that the agent gets the administrator's resources as they are.
const amounts = { cpu: "10m", memory: "32Mi" };
const PROBE_POD = {
  spec: {
    securityContext: { runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } },
    containers: [
      {
        name: "probe",
        image: "probe",
        resources: { requests: amounts, limits: { ...amounts, memory: "33Mi" } },
        securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } },
      },
    ],
  },
};

/** The pod as admission would leave it. Nothing is stored. */
export function dryRunOf(cluster: Cluster, namespace: string, { metadata, spec }: Pod): Promise<Pod> {
  const pod = {
    apiVersion: "v1",
    kind: "Pod",
    metadata: { ...metadata, name: "", generateName: "mimir-doctor-" },
    spec,
  };
  const path = `${pathOf("api/v1", "pods", namespace)}?dryRun=All`;
  return cluster.send<Pod>("create", path, pod, { label: `create pods in ${namespace}, even as a dry run` });
}

const dryRun = (cluster: Cluster, namespace: string, annotations: Record<string, string>): Promise<Pod> =>
  dryRunOf(cluster, namespace, { ...PROBE_POD, metadata: { annotations } });

/** A dry run of a pod with Vault's annotations and no settings of its own. Undefined if it is refused. */
export function probeVaultDialect(cluster: Cluster, namespace: string): Promise<Pod | undefined> {
  const annotations = { "vault.hashicorp.com/agent-inject": "true", "vault.hashicorp.com/role": "probe" };
  return unlessRefused(dryRun(cluster, namespace, annotations), []);
}

/** A LimitRange that clashes refuses the dry run too, so the administrator's resources are then asked for elsewhere. */
export async function probeAgentResources(cluster: Cluster, probe?: Probe): Promise<AgentResources | undefined> {
  if (probe?.agentResources) return probe.agentResources;
  for (const namespace of new Set([cluster.namespace, "default"])) {
    const other = namespace === probe?.namespace ? undefined : await probeIn(cluster, namespace).catch(() => undefined);
    if (other?.agentResources) return other.agentResources;
  }
  return undefined;
}

/** Creates a pod as a dry run. No other check covers the whole path from the API server to the webhook. */
export async function probeAdmission(cluster: Cluster, chosen: string | undefined): Promise<Probe> {
  if (chosen !== undefined) return probeIn(cluster, chosen);
  // Without -n, a missing agent is only a warning, since an administrator's current namespace is often exempt.
  let probe = await probeIn(cluster, cluster.namespace);
  if (wasNotInjected(probe) && probe.namespace !== "default") probe = await probeIn(cluster, "default");
  return wasNotInjected(probe) ? { ...probe, result: { ...probe.result, status: "warning" } } : probe;
}

const wasNotInjected = ({ result }: Probe): boolean => result.code === "MIMIR_NOT_INJECTED";

async function probeIn(cluster: Cluster, namespace: string): Promise<Probe> {
  try {
    const pod = await dryRun(cluster, namespace, { [`${PREFIX}inject`]: "true" });
    const plan = await planIn(pod);
    const result = plan
      ? ok(`A dry run in ${namespace} was injected, for ${plan.store.address}.`)
      : notInjected(namespace);
    return { namespace, result, stores: plan?.store, agentResources: agentResourcesIn(pod) };
  } catch (error) {
    if (!(error instanceof ApiRefusal) || error.forbidden || !error.status) throw error;
    return { namespace, ...explainRefusal(error.serverMessage, namespace) };
  }
}

export function agentResourcesIn({ spec }: Pod): AgentResources | undefined {
  const agent = spec.initContainers?.find(isInjected);
  const { requests = {}, limits = {} } = agent?.resources ?? {};
  const cpu = { "cpu-request": requests.cpu ?? "", "cpu-limit": limits.cpu ?? "" };
  return agent && { ...cpu, "memory-request": requests.memory ?? "", "memory-limit": limits.memory ?? "" };
}

function notInjected(namespace: string): Result {
  const remedy =
    "If Mimir is registered, this namespace is exempt or outside its namespaceSelector: use another with -n, or change " +
    "the chart's admission values.";
  return failed("MIMIR_NOT_INJECTED", `A dry run of an opted-in pod in ${namespace} got no agent.`, remedy);
}

/** The dry run held nothing private, so the API server's message may be shown. */
function explainRefusal(serverMessage: string, namespace: string): Omit<Probe, "namespace"> {
  if (serverMessage === `namespaces "${namespace}" not found`)
    return { result: failed("MIMIR_NO_OBJECT", `There is no namespace ${namespace}.`, "Name another with -n.") };
  if (!/webhook "inject\.mimir\./.test(serverMessage)) {
    const message = `Something other than Mimir refused a dry run in ${namespace}: ${serverMessage}`;
    return { result: skipped(message, "Try another namespace with -n.") };
  }
  const cause = /x509: .*|unable to load root certificates/.exec(serverMessage)?.[0];
  if (cause === undefined) {
    const remedy = "Check the replicas, and that no firewall or NetworkPolicy keeps the API server from their port.";
    return { result: failed("MIMIR_WEBHOOK_DOWN", `The API server cannot use the webhook: ${serverMessage}`, remedy) };
  }
  const certificate = /expired|valid for/.test(cause)
    ? failed(
        "MIMIR_WEBHOOK_CERTIFICATE",
        `The webhook's certificate is refused: ${cause}`,
        "Renew it, for the name SERVICE.NAMESPACE.svc.",
      )
    : failed(
        "MIMIR_CA_BUNDLE",
        `The caBundle is stale: it did not sign the webhook's certificate (${cause}).`,
        CA_BUNDLE_REMEDY,
      );
  return {
    certificate,
    result: failed("MIMIR_WEBHOOK_DOWN", "No opted-in pod can be created.", "Fix the certificate."),
  };
}
