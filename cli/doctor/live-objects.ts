import type { V1ContainerStatus, V1LabelSelector, V1PodCondition } from "@kubernetes/client-node";
import type { Metadata } from "../../kube/client.ts";
import type { Pod as LivePod } from "../../kube/pods.ts";
import { decodePlan } from "../../plan/encoding.ts";
import type { Plan } from "../../plan/plan.ts";
import { isInjected, type Pod } from "../../webhook/pod/pod.ts";

// Kubernetes objects as the API server returns them.

export type Condition = Pick<V1PodCondition, "type" | "status" | "message">;

export type { LivePod };

export type LiveWorkload = {
  metadata: Metadata;
  spec?: {
    replicas?: number;
    podManagementPolicy?: string;
    parallelism?: number;
    completions?: number;
    suspend?: boolean;
    selector?: V1LabelSelector;
    volumeClaimTemplates?: { metadata: { name: string } }[];
  };
  status?: {
    conditions?: Condition[];
    replicas?: number;
    readyReplicas?: number;
    succeeded?: number;
    /** A Job has a count here, and a CronJob a list. */
    active?: number | object[];
    currentNumberScheduled?: number;
    desiredNumberScheduled?: number;
  };
};

export const scopeOf = (namespace: string | undefined): string => `in ${namespace ?? "all namespaces"}`;

/** A command for the user to run, such as `kubectl -n shop logs web-0`. */
export const kubectl = ({ metadata }: { metadata: Metadata }, verb: string): string =>
  `kubectl -n ${metadata.namespace} ${verb} ${metadata.name}`;

export const containerStatusesOf = ({ status }: LivePod): V1ContainerStatus[] => [
  ...(status?.initContainerStatuses ?? []),
  ...(status?.containerStatuses ?? []),
];

export const isReady = ({ metadata, status }: LivePod): boolean =>
  !metadata.deletionTimestamp && isTrue(status?.conditions, "Ready") !== undefined;

export const fullName = ({ metadata }: { metadata: Metadata }): string => `${metadata.namespace}/${metadata.name}`;

export const isTrue = (conditions: Condition[] | undefined, type: string): Condition | undefined =>
  conditions?.find((condition) => condition.type === type && condition.status === "True");

/** The plan that the pod's agent runs. Undefined if it has no agent. */
export async function planIn({ spec }: Pod): Promise<Plan | undefined> {
  const agent = spec.initContainers?.find(isInjected);
  return agent && decodePlan(Object.fromEntries((agent.env ?? []).map(({ name, value }) => [name, value])));
}
