import { counted, listOf } from "../../base/words.ts";
import { pathOf } from "../../kube/client.ts";
import { hasEnded } from "../../kube/pods.ts";
import { lacksAgent } from "../../webhook/audit.ts";
import { hasOurAgent } from "../../webhook/pod/pod.ts";
import { AgentChecker } from "./agent-status.ts";
import { failed, failedWithError, ok, type Result, skipped } from "./check.ts";
import type { Cluster } from "./cluster.ts";
import { type Examined, groupByCause, type Wording } from "./grouping.ts";
import { fullName, type LivePod, planIn, scopeOf } from "./live-objects.ts";
import { checkPodFit } from "./pod-fit.ts";
import type { Scope, Survey } from "./scope.ts";

/** How long a pod that gives no cause may take to start before it counts as stuck. */
export const START_TIME = 60_000;

const LEADS = { failed: "The agent is failing in", warning: "In", skipped: "Not checked in", ok: "" };

const WORDING: Wording = {
  lead: (names, { status, code }) =>
    code === "MIMIR_AGENT_WAITING" || code === "MIMIR_POD_STUCK" ? `Stuck: ${names}.` : `${LEADS[status]} ${names}.`,
  target: fullName,
};

/** The pods for which `keep` holds, less those that have succeeded or are being deleted. */
export async function listPods(
  cluster: Cluster,
  { namespace, labelSelector }: { namespace?: string; labelSelector?: string },
  keep: (pod: LivePod) => boolean,
): Promise<LivePod[]> {
  const pods: LivePod[] = [];
  const visit = (pod: LivePod): void => {
    // The field managers are often half of a pod's size.
    pod.metadata.managedFields = undefined;
    if (!pod.metadata.deletionTimestamp && keep(pod)) pods.push(pod);
  };
  const query = { fieldSelector: "status.phase!=Succeeded", ...(labelSelector && { labelSelector }) };
  await cluster.list(pathOf("api/v1", "pods", namespace), query, visit, `list pods ${scopeOf(namespace)}`);
  return pods;
}

export const surveyPods: Survey = async (cluster, scope) => {
  const pods = await listPods(cluster, scope, (pod) => hasOurAgent(pod) || lacksAgent(pod, true));
  const results = await checkPods(cluster, scope, pods);
  return results.length > 0 ? results : [ok(`No pod ${scopeOf(scope.namespace)} opts in and is still to finish.`)];
};

/** Empty if none of the pods opts in. */
export async function checkPods(cluster: Cluster, scope: Scope, pods: LivePod[]): Promise<Result[]> {
  const results = withoutAgent(
    pods.filter((pod) => !hasEnded(pod)),
    scope,
  );
  const injected = pods.filter(hasOurAgent);
  if (injected.length === 0) return results;
  const warnings = await scope.events.in(scope.namespace);
  const checker = new AgentChecker(cluster, warnings, { ...scope, startTime: START_TIME });
  const examined = await Promise.all((await checker.checkAll(injected)).map(withFit));
  results.push(...groupByCause(examined, WORDING));
  const well = examined.filter(
    ([pod, found]) => !hasEnded(pod as LivePod) && found.every(({ status }) => status === "ok"),
  );
  // Events matter only for the pods whose agents did not speak for themselves.
  if (examined.some(([, found]) => found.some(({ status }) => status !== "ok"))) results.push(...warnings.gaps);
  if (well.length === 0) return results;
  const message = `The agent was asked in ${counted(well.length, "pod")} ${scopeOf(scope.namespace)}`;
  return [...results, ok(`${message}, and there every file is current.`)];
}

async function withFit([object, results]: Examined): Promise<Examined> {
  const pod = object as LivePod;
  if (hasEnded(pod)) return [pod, results];
  const fit = await planIn(pod)
    .then((plan) => (plan ? checkPodFit(pod, plan) : []))
    .catch(failedWithError);
  return [pod, [fit, results].flat()];
}

function withoutAgent(pods: LivePod[], { vaultAnnotations }: Scope): Result[] {
  const lacking = pods.filter((pod) => lacksAgent(pod, vaultAnnotations)).map(fullName);
  const unknown = pods.filter((pod) => vaultAnnotations === undefined && !lacksAgent(pod) && lacksAgent(pod, true));
  const results: Result[] = [];
  if (lacking.length > 0) {
    const remedy = "Recreate them, in a namespace that is not exempt.";
    const message = `These opted in and have no agent: ${listOf(lacking)}.`;
    results.push({ ...failed("MIMIR_NOT_INJECTED", message, remedy), objects: lacking });
  }
  if (unknown.length > 0) {
    const objects = unknown.map(fullName);
    const message = `It is not known whether Mimir serves Vault's annotations. These have them, and no agent: ${listOf(objects)}.`;
    results.push({ ...skipped(message, "Run this with the right to create pods there."), objects });
  }
  return results;
}
