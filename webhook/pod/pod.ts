import type * as Kubernetes from "@kubernetes/client-node";

// These are types only. The pod is never rebuilt from them, so fields that they do not know survive.
export type SecurityContext = Kubernetes.V1SecurityContext;
export type RunAs = Pick<SecurityContext, "runAsUser" | "runAsGroup">;
export type VolumeMount = Kubernetes.V1VolumeMount;
export type EnvVar = Kubernetes.V1EnvVar;
export type Resources = Kubernetes.V1ResourceRequirements;
export type Container = Kubernetes.V1Container;
export type Volume = Kubernetes.V1Volume;
export type PodSpec = Kubernetes.V1PodSpec;

export interface Pod {
  metadata?: { name?: string; generateName?: string; namespace?: string; annotations?: Record<string, unknown> };
  spec: PodSpec;
}

export const INIT_CONTAINER = "mimir-init";
export const AGENT_CONTAINER = "mimir-agent";

export const isInjected = ({ name }: Container): boolean => name === INIT_CONTAINER || name === AGENT_CONTAINER;

/** Does not assume that the pod is well formed, so it can be called before `shapeProblems`. */
export function hasContainer(pod: Pod, matches: (container: Container) => boolean): boolean {
  const lists = [pod.spec?.initContainers, pod.spec?.containers];
  return lists.some(
    (list) => Array.isArray(list) && list.some((each) => typeof each?.name === "string" && matches(each)),
  );
}

export const hasOurAgent = (pod: Pod): boolean => hasContainer(pod, isInjected);

/** Whether the variable has neither a value nor a source, as when an older webhook has dropped its `fileKeyRef`. */
export const isEmptied = ({ value, valueFrom }: EnvVar): boolean => !value && Object.keys(valueFrom ?? {}).length === 0;

/** Escapes text for an argument or a variable's value, where the kubelet expands `$(NAME)` and turns `$$` into `$`. */
export const escapeForKubelet = (text: string): string => text.replaceAll("$", "$$$$");

/** In milliseconds. */
export const gracePeriodOf = (spec: PodSpec): number => (spec.terminationGracePeriodSeconds ?? 30) * 1000;

export const userOf = (container: RunAs | undefined, spec: PodSpec): number | undefined =>
  container?.runAsUser ?? spec.securityContext?.runAsUser;

/** The field, if any, that keeps the pod's containers from sharing a process namespace of their own. */
export const processSharingBlocker = ({ hostPID, shareProcessNamespace }: PodSpec): string | false =>
  hostPID ? "hostPID" : shareProcessNamespace === false && "shareProcessNamespace: false";

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
