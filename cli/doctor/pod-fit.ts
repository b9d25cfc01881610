// What a pod's node, its mesh and other webhooks can do to an injected pod, once Mimir's webhook is done with it.
import type { Plan } from "../../plan/plan.ts";
import { OLD_WEBHOOK_REMEDY } from "../../webhook/fit/dropped-fields.ts";
import { FIRST_MINOR } from "../../webhook/fit/features.ts";
import { KUBELET_CHECK } from "../../webhook/patch/file-key-refs.ts";
import { meshWarnings } from "../../webhook/pod/mesh-warnings.ts";
import { AGENT_CONTAINER } from "../../webhook/pod/pod.ts";
import { failed, type Result, warning } from "./check.ts";
import { containerStatusesOf, type LivePod } from "./live-objects.ts";

const isHeldByKubelet = (pod: LivePod): boolean =>
  containerStatusesOf(pod).some(({ state }) => state?.waiting?.message?.includes(KUBELET_CHECK));

export function checkPodFit(pod: LivePod, plan: Plan): Result[] {
  const results = meshWarnings(pod, plan).map(({ code, reason, remedy }) => warning(code, reason, remedy));
  if (isHeldByKubelet(pod)) {
    const message = `The kubelet of ${pod.spec.nodeName} does not have fileKeyRef, so the app's variables would be empty.`;
    const remedy =
      `Recreate the pod. If it happens again, give that node Kubernetes 1.${FIRST_MINOR.fileKeyRef} or later with the ` +
      "EnvFiles feature gate on, or turn the chart's agent.fileKeyRef off.";
    results.push(failed("MIMIR_KUBELET_TOO_OLD", message, remedy));
  }
  const agent = pod.spec.initContainers?.find(({ name }) => name === AGENT_CONTAINER);
  if (plan.restart === "pod" && !agent?.restartPolicyRules) {
    const message =
      `${AGENT_CONTAINER} has lost its restartPolicyRules, so a change restarts nothing. An older webhook removed them, ` +
      "or the API server has the ContainerRestartRules feature gate off.";
    results.push(failed("MIMIR_FIELD_DROPPED", message, OLD_WEBHOOK_REMEDY));
  }
  return results;
}

// How the API server words its refusal of a sidecar without its restartPolicy, and of a variable without its source.
const SYMPTOMS = {
  restartPolicy: /lifecycle: Forbidden: may not be set for init containers without restartPolicy=Always/,
  fileKeyRef: /valueFrom: Invalid value: "": must specify one of/,
};

/** Explains why the API server refuses an opted-in workload's pods, if it is for a field that has gone missing. */
export function droppedFieldIn(refusal: string, workload: string): Result[] {
  const fields = Object.entries(SYMPTOMS).flatMap(([field, symptom]) => (symptom.test(refusal) ? field : []));
  if (fields.length === 0) return [];
  const gate = fields.join() === "fileKeyRef" && !refusal.includes("`fileKeyRef`");
  const cause = gate ? "The API server has the EnvFiles feature gate off" : "An older webhook runs after Mimir's";
  const message = `The pods of the ${workload} are refused. ${cause}, and removes ${fields.join(" and ")} from them.`;
  return [failed("MIMIR_FIELD_DROPPED", message, gate ? "Turn the chart's agent.fileKeyRef off." : OLD_WEBHOOK_REMEDY)];
}
