// Why a pod has not started, where no container of Mimir's has failed.

import type { V1ContainerStatus } from "@kubernetes/client-node";
import { pathOf } from "../../kube/client.ts";
import { VOLUMES } from "../../webhook/patch/volumes.ts";
import { isInjected } from "../../webhook/pod/pod.ts";
import { containersOf } from "../../webhook/pod/resources.ts";
import { failed, type Result, unlessRefused } from "./check.ts";
import type { Cluster } from "./cluster.ts";
import { isRecent, type WarningEvent } from "./events.ts";
import { containerStatusesOf, kubectl, type LivePod } from "./live-objects.ts";
import { excerpt } from "./reported.ts";

const held = (pod: LivePod, message: string, remedy = ""): Result =>
  failed("MIMIR_AGENT_WAITING", message, remedy || `See the events: ${kubectl(pod, "describe pod")}`);

export function whyUnscheduled(pod: LivePod): Result[] {
  const condition = pod.status?.conditions?.find(({ type, status }) => type === "PodScheduled" && status === "False");
  if (!condition) return [];
  const remedy = "Make room on a node, or change the pod's requests, selectors or tolerations.";
  return [held(pod, `The pod is not scheduled. ${excerpt(condition.message ?? condition.reason)}`, remedy)];
}

/** The kubelet mounts every volume, and makes the sandbox, before it starts any container. */
export const hasStartedAContainer = (pod: LivePod): boolean =>
  containerStatusesOf(pod).some(({ state, lastState }) => state?.running || state?.terminated || lastState?.terminated);

const SET_UP_FAILURES = ["FailedMount", "FailedAttachVolume", "FailedMapVolume", "FailedCreatePodSandBox"];

/** The newest Event for each volume. A text that names the pod is kept out of the cause, which other pods may share. */
export function failedSetUp(pod: LivePod, events: WarningEvent[]): Result[] {
  const results = new Map<string, Result>();
  for (const { reason, message } of events.filter((each) => isRecent(each) && SET_UP_FAILURES.includes(each.reason))) {
    const subject = `${reason} ${/volume "[^"]*"/.exec(message)?.[0]}`;
    const text = excerpt(message.replaceAll(`${pod.metadata.namespace}/${pod.metadata.name}`, "POD"));
    const remedy = / not found$/.test(text) ? "Create it in the pod's namespace, or correct its name." : "";
    if (!results.has(subject)) results.set(subject, held(pod, `The pod cannot start (${reason}). ${text}`, remedy));
  }
  return [...results.values()];
}

/** Asks once for each ConfigMap, however many pods mount it. */
export class ConfigMapFinder {
  readonly #cluster: Cluster;
  readonly #absent = new Map<string, Promise<boolean | undefined>>();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  /** It needs no Event, which may be late or unreadable. Secrets are left to Events, since a request brings their values. */
  async missingFrom(pod: LivePod): Promise<Result[]> {
    const results: Result[] = [];
    for (const { name: volume, configMap: { name, optional } = {} } of pod.spec.volumes ?? []) {
      if (!name || optional || !(await this.#isAbsent(pod.metadata.namespace, name))) continue;
      const message = `The ConfigMap ${pod.metadata.namespace}/${name} does not exist, so the pod cannot start.`;
      results.push(
        volume === VOLUMES.templates
          ? failed("MIMIR_NO_TEMPLATES", message, "Create it, or correct the annotation that names it.")
          : held(pod, message, `Create it, or correct its name for the volume ${volume}.`),
      );
    }
    return results;
  }

  #isAbsent(namespace: string, name: string): Promise<boolean | undefined> {
    const path = pathOf("api/v1", "configmaps", namespace, name);
    const ask = async (): Promise<boolean> => (await this.#cluster.find(path)) === undefined;
    const absent = this.#absent.get(path) ?? unlessRefused(ask(), []);
    this.#absent.set(path, absent);
    return absent;
  }
}

/** The first container, in the order of their start, that the pod still waits for. */
export function awaitedContainer(pod: LivePod): V1ContainerStatus | undefined {
  const isSidecar = (name: string): boolean =>
    pod.spec.initContainers?.find((each) => each.name === name)?.restartPolicy === "Always";
  const isDone = ({ name, state, started }: V1ContainerStatus): boolean =>
    isSidecar(name) ? (started ?? !!state?.running) : state?.terminated?.exitCode === 0;
  return (
    pod.status?.initContainerStatuses?.find((status) => !isDone(status)) ??
    pod.status?.containerStatuses?.find(({ state }) => state?.waiting)
  );
}

/** While a postStart hook runs, the kubelet goes on showing its container as waiting. */
export const mayBeInPostStart = ({ spec }: LivePod, { name, state }: V1ContainerStatus): boolean =>
  ["PodInitializing", "ContainerCreating"].includes(state?.waiting?.reason ?? "") &&
  containersOf(spec).some((each) => each.name === name && each.lifecycle?.postStart);

/** For a pod that has taken too long, when nothing says why. */
export function whatItWaitsFor(pod: LivePod): Result {
  if (!pod.spec.nodeName) return held(pod, "The pod has not started: no scheduler has given it a node.");
  const awaited = awaitedContainer(pod);
  if (!awaited) return held(pod, "The pod has not started: its node has reported nothing about it.");
  const { name, state } = awaited;
  if (mayBeInPostStart(pod, awaited))
    return held(
      pod,
      `The pod has not started: the postStart hook of ${name} has not ended, or its image is still due.`,
    );
  const how = state?.running ? "is still running" : `has not finished (${state?.waiting?.reason ?? "it failed"})`;
  return held(pod, `The pod has not started: ${isInjected(awaited) ? "" : "its own container "}${name} ${how}.`);
}

/** Containers of the app that lack a Secret, a ConfigMap or a variable from the agent. */
export const unconfiguredContainers = (pod: LivePod): Result[] =>
  containerStatusesOf(pod)
    .filter((status) => !isInjected(status) && status.state?.waiting?.reason === "CreateContainerConfigError")
    .map(({ name, state }) => {
      const message = `The container ${name} cannot start. ${excerpt(state?.waiting?.message)}`;
      return failed("MIMIR_POD_STUCK", message, "Supply what it names, or correct the container's env or envFrom.");
    });
