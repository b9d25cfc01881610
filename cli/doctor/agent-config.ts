import { pathOf } from "../../kube/client.ts";
import type { Plan } from "../../plan/plan.ts";
import type { RequiredAccess } from "../../templates/inspect.ts";
import { checkAgentConfig } from "../manifests/agent-config.ts";
import type { Resource } from "../manifests/objects.ts";
import { failed, failedWithFault, ok, type Result, warningOfFault } from "./check.ts";
import type { Cluster } from "./cluster.ts";
import type { LivePod } from "./live-objects.ts";

export interface AgentConfigCheck {
  results: Result[];
  /** The completed plan and what it reads, if its login can be repeated from this machine. */
  completed?: { plan: Plan; needs: RequiredAccess[] };
}

/** Reads the ConfigMap of `agent-configmap` as it is now. A running agent follows it as it was when that started. */
export async function checkAgentConfigMap(
  cluster: Cluster,
  { metadata: { namespace } }: LivePod,
  admitted: Plan,
): Promise<AgentConfigCheck> {
  const name = admitted.agentConfig?.configMap ?? "";
  const configMap = await cluster.find<Resource>(
    pathOf("api/v1", "configmaps", namespace, name),
    `get configmaps in ${namespace}`,
  );
  if (!configMap) {
    const message = `The ConfigMap ${namespace}/${name} does not exist, so the agent cannot start.`;
    return { results: [failed("MIMIR_CONFIG_MISSING", message, "Create it, or correct agent-configmap.")] };
  }
  const { plan, tokenFile, needs, problems, warnings } = await checkAgentConfig(admitted, configMap);
  const doubts = warnings.map(warningOfFault);
  if (!plan || problems.length > 0) return { results: [...problems.map(failedWithFault), ...doubts] };
  const results = [ok(`The configuration in the ConfigMap ${name} is sound, and its templates compile.`), ...doubts];
  const usesOurToken = plan.tokenFiles !== undefined && tokenFile === undefined;
  return { results, completed: usesOurToken ? { plan: { ...plan, agentConfig: undefined }, needs } : undefined };
}
