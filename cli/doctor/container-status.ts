// What the kubelet records about one of Mimir's containers: an injected one, the webhook, the operator or the provider.

import type { V1ContainerStateTerminated, V1ContainerStatus } from "@kubernetes/client-node";
import type { ErrorCode } from "../../base/errors.ts";
import { counted } from "../../base/words.ts";
import { RESTART_EXIT_CODE } from "../../plan/runtime-volume.ts";
import { AGENT_CONTAINER, INIT_CONTAINER } from "../../webhook/pod/pod.ts";
import { failed, type Result, warning } from "./check.ts";
import { kubectl, type LivePod } from "./live-objects.ts";
import { ageOf, ago, excerpt, mimirErrorsIn } from "./reported.ts";

/** How the failures of one kind of container are reported. */
export interface Advice {
  code: ErrorCode;
  memory: string;
  image: string;
}

/** The reason that the kubelet gives each container of a pod that `on-change: restart` restarts in place. */
const RESTARTING_POD = "RestartingAllContainers";
const NORMAL_WAITING_REASONS = [undefined, "PodInitializing", "ContainerCreating", RESTARTING_POD];

const wasIntended = (name: string, { reason, exitCode }: V1ContainerStateTerminated): boolean =>
  reason === RESTARTING_POD ||
  (name === AGENT_CONTAINER && exitCode === RESTART_EXIT_CODE) ||
  (name === INIT_CONTAINER && exitCode === 0);

/** Why the container is not doing its work now. Empty if it is, or if it only waits for its turn. */
export function presentFailures(status: V1ContainerStatus, pod: LivePod, advice: Advice): Result[] {
  const { name, state = {}, lastState } = status;
  // A restarted server has recovered, so its last exit is ignored. A restarted init container will likely fail again.
  const ended = state.terminated ?? (state.running && name !== INIT_CONTAINER ? undefined : lastState?.terminated);
  if (ended?.reason === "OOMKilled") return [failed(advice.code, `${name} ran out of memory.`, advice.memory)];
  if (ended?.exitCode && !wasIntended(name, ended)) {
    const remedy = `Its log has the rest: ${kubectl(pod, "logs")} -c ${name}`;
    const errors = mimirErrorsIn(ended.message ?? "").map(([code, text]) => failed(code, text, remedy));
    return errors.length > 0 ? errors : [failed(advice.code, `${name} exited with ${ended.exitCode}.`, remedy)];
  }
  return startFailures(status, pod, advice);
}

function startFailures({ name, state }: V1ContainerStatus, pod: LivePod, advice: Advice): Result[] {
  const { reason, message = "" } = state?.waiting ?? {};
  if (NORMAL_WAITING_REASONS.includes(reason)) return [];
  const remedy = /Image/.test(reason ?? "") ? advice.image : `See the events: ${kubectl(pod, "describe pod")}`;
  const details = excerpt(message);
  // Some of the kubelet's messages name the pod, and would give each pod a cause of its own.
  const cause = `${name} cannot start (${excerpt(reason, 64)}).`;
  return message.includes(pod.metadata.uid)
    ? [{ ...failed(advice.code, cause, remedy), details }]
    : [failed(advice.code, `${cause} ${details}`.trim(), remedy)];
}

/** The last end of a container that has since recovered. A kill for memory fails, since the same load will repeat it. */
export function pastKills(status: V1ContainerStatus, pod: LivePod, advice: Advice): Result[] {
  const { name, restartCount, lastState } = status;
  const ended = lastState?.terminated;
  if (ended ? wasIntended(name, ended) : !restartCount || name === INIT_CONTAINER) return [];
  const details = `It has had ${counted(restartCount, "restart")}, the last ${ago(ageOf(ended?.finishedAt))}.`;
  if (ended?.reason === "OOMKilled") {
    const message = `${name} ran out of memory (OOMKilled), and was restarted.`;
    return [{ ...failed(advice.code, message, advice.memory), details }];
  }
  const how = ended ? `after it exited with ${ended.exitCode}` : "and the kubelet no longer knows why";
  const [error] = mimirErrorsIn(ended?.message ?? "");
  const message = `${name} was restarted, ${how}.${error ? ` It said: ${error.join(" ")}` : ""}`;
  const remedy = `Its last log may say why: ${kubectl(pod, "logs")} -c ${name} --previous`;
  return [{ ...warning("MIMIR_RESTARTED", message, remedy), details }];
}
