// The pods of the chart: the webhook, the operator and the CSI provider.
import { counted, listOf } from "../../base/words.ts";
import { pathOf } from "../../kube/client.ts";
import { hasEnded } from "../../kube/pods.ts";
import { ok, type Result, unlessRefused, warning } from "./check.ts";
import type { Cluster } from "./cluster.ts";
import { type Advice, pastKills, presentFailures } from "./container-status.ts";
import { type Examined, groupByCause } from "./grouping.ts";
import { containerStatusesOf, isReady, kubectl, type LivePod, scopeOf } from "./live-objects.ts";
import { whyUnscheduled } from "./stuck-pod.ts";

const COMPONENTS = ["webhook", "operator", "csi"] as const;
const COMPONENT_LABEL = "app.kubernetes.io/component";

/** Each component's pods. */
export type Components = Record<(typeof COMPONENTS)[number], LivePod[]>;

/**
 * Looks in the namespaces of the registered webhooks, where no tenant can make a pod with these labels. If those are not
 * known, it looks in all. `gaps` gets the reason why it could not.
 */
export function findComponents(cluster: Cluster, homes: string[], gaps: Result[]): Promise<Components | undefined> {
  const labelSelector = `app.kubernetes.io/name=mimir,${COMPONENT_LABEL} in (${COMPONENTS.join(",")})`;
  const found: Components = { webhook: [], operator: [], csi: [] };
  const visit = (pod: LivePod): void => {
    if (!hasEnded(pod) && !pod.metadata.deletionTimestamp)
      found[pod.metadata.labels?.[COMPONENT_LABEL] as keyof Components].push(pod);
  };
  const list = async (): Promise<Components> => {
    for (const namespace of homes.length > 0 ? new Set(homes) : [undefined]) {
      const label = `list pods ${scopeOf(namespace)}, to find the webhook, the operator and the CSI provider`;
      await cluster.list(pathOf("api/v1", "pods", namespace), { labelSelector }, visit, label);
    }
    return found;
  };
  return unlessRefused(list(), gaps);
}

/** The value that the chart gave a component's flag, such as `WATCH_NAMESPACE`. */
export const settingOf = ({ spec }: LivePod, name: string): string | undefined =>
  spec.containers
    .flatMap(({ env = [] }) => env)
    .find((variable) => variable.name === `MIMIR_${name}`)
    ?.value?.replaceAll("$$", "$");

function checkPod(component: keyof Components, pod: LivePod): Examined {
  const advice: Advice = {
    code: "MIMIR_COMPONENT_FAILING",
    memory: `Raise the chart's ${component}.resources.limits.memory.`,
    image: "Check the chart's image.repository, image.tag and image.pullSecrets.",
  };
  const statuses = containerStatusesOf(pod).filter(({ name }) => name === component);
  const unscheduled = whyUnscheduled(pod).map((result) => ({ ...result, code: advice.code }));
  const failures = [...unscheduled, ...statuses.flatMap((status) => presentFailures(status, pod, advice))];
  if (failures.length > 0) return [pod, failures];
  const remedy = `Unless it has just been started, see why: ${kubectl(pod, "describe pod")}`;
  const unready = isReady(pod) ? [] : [warning(advice.code, `${component} is not ready.`, remedy)];
  return [pod, [...unready, ...statuses.flatMap((status) => pastKills(status, pod, advice))]];
}

export function checkComponents(components: Components): Result[] {
  const present = COMPONENTS.filter((component) => components[component].length > 0);
  const examined = present.flatMap((component) => components[component].map((pod) => checkPod(component, pod)));
  const results = groupByCause(examined, { lead: (names) => `In ${names}:` });
  if (results.length > 0 || present.length === 0) return results;
  const pods = listOf(present.map((component) => counted(components[component].length, `${component} pod`)));
  return [ok(`The status of ${pods} shows each ready, with no restart.`)];
}
