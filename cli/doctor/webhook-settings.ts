import { meansOn } from "../../webhook/annotations/values.ts";
import { hasOurAgent, type Pod } from "../../webhook/pod/pod.ts";
import type { Cluster } from "./cluster.ts";
import { type Components, settingOf } from "./components.ts";
import { isReady, type LivePod } from "./live-objects.ts";
import { agentResourcesIn, type Probe, probeVaultDialect } from "./probe.ts";
import type { Scope } from "./scope.ts";

type Settings = Pick<Scope, "vaultAnnotations" | "vaultDefaults" | "keepBestEffort">;

/** The administrator's settings, from a dry run and from the webhook's pods. A tenant may have only the first. */
export async function learnSettings(cluster: Cluster, probe?: Probe, components?: Components): Promise<Settings> {
  const replica = components?.webhook.find(isReady) ?? components?.webhook[0];
  const declared = replica && declaredBy(replica);
  const admitted = probe && (await probeVaultDialect(cluster, probe.namespace));
  // The dry run also knows whether the namespace has switched to Mimir. But one that is exempt says nothing of others.
  if (!admitted || !(probe.stores || hasOurAgent(admitted))) return declared ?? {};
  return { vaultDefaults: sizesIn(admitted), ...declared, vaultAnnotations: hasOurAgent(admitted) };
}

function declaredBy(replica: LivePod): Settings {
  const lines = (settingOf(replica, "VAULT_DEFAULT") ?? "").matchAll(/^([^=\n]+)=(.*)$/gm);
  return {
    vaultAnnotations: meansOn(settingOf(replica, "VAULT_ANNOTATIONS") ?? ""),
    vaultDefaults: Object.fromEntries([...lines].map(([, name, value]) => [name, value])),
    keepBestEffort: meansOn(settingOf(replica, "KEEP_BEST_EFFORT") ?? ""),
  };
}

/** The defaults that would give a pod the agent that the dry run got. */
function sizesIn(admitted: Pod): Record<string, string> | undefined {
  const resources = agentResourcesIn(admitted);
  return (
    resources && {
      "agent-requests-cpu": resources["cpu-request"],
      "agent-limits-cpu": resources["cpu-limit"],
      "agent-requests-mem": resources["memory-request"],
      "agent-limits-mem": resources["memory-limit"],
    }
  );
}
