import { join } from "node:path";
import { readMounted } from "../../agent/renderers/mounted-file.ts";
import { describeFault, type Fault, MimirError } from "../../base/errors.ts";
import { describePosition } from "../../base/yaml-input.ts";
import type { Plan } from "../../plan/plan.ts";
import type { Pod } from "../../webhook/pod/pod.ts";
import type { Policy } from "../../webhook/policy.ts";
import { NamespaceIndex } from "../lint/namespace-index.ts";
import { checkAgentConfig, configMapFinding } from "../manifests/agent-config.ts";
import { type ManifestObject, podsIn } from "../manifests/objects.ts";
import { NO_STORE } from "../manifests/offline.ts";
import { printNote } from "../output.ts";

interface Input {
  objects: ManifestObject[];
  pod: Pod;
  /** Stands for the ConfigMap, where the manifests lack it. */
  folder: string | undefined;
  policy: Policy;
}

/** Completes the plan of a pod with `agent-configmap`, printing the warnings. Rejects with every problem. */
export async function withAgentConfig(admitted: Plan, { objects, pod, folder, policy }: Input): Promise<Plan> {
  const rules = admitted.agentConfig;
  if (!rules) return admitted;
  const configMap = configMapOf(pod, rules.configMap, objects);
  if (!configMap && folder === undefined) {
    const reason = `The ConfigMap ${rules.configMap} is not in the manifest.`;
    const remedy = "Add it, or give a folder of its files with --templates DIR.";
    throw new MimirError({ code: "MIMIR_CONFIG_MISSING", place: "agent-configmap", reason, remedy });
  }
  // A configuration names the store as the cluster reaches it. As for `bao agent`, the address given here wins.
  const anyStore = policy.storeAddress === NO_STORE;
  const agentConfig = anyStore ? rules : { ...rules, addressFixedBy: rules.addressFixedBy ?? "this command's store" };
  const source = configMap?.resource ?? ((key: string): Buffer | undefined => readMounted(join(folder ?? "", key)));
  const { plan, problems, warnings } = await checkAgentConfig({ ...admitted, agentConfig }, source, anyStore);
  const located = (fault: Fault): Fault => ({
    ...fault,
    place: configMap
      ? `${describePosition(configMapFinding(configMap, "error", fault))} (${fault.place})`
      : join(folder ?? "", fault.place),
  });
  for (const warning of warnings) printNote(`Warning: ${describeFault(located(warning))}`);
  if (!plan || problems.length > 0) throw new AggregateError(problems.map((fault) => new MimirError(located(fault))));
  return { ...plan, store: { ...plan.store, namespace: policy.storeNamespace || plan.store.namespace } };
}

function configMapOf(pod: Pod, name: string, objects: ManifestObject[]): ManifestObject | undefined {
  const index = new NamespaceIndex<ManifestObject>();
  for (const each of objects.filter(({ kind }) => kind === "ConfigMap"))
    index.add(each.resource.metadata?.name ?? "", each, each);
  const owner = podsIn(objects).find(({ workload }) => workload.template === pod);
  return owner && index.find(name, owner)[0];
}
