import type { V1PodCondition } from "@kubernetes/client-node";
import type { Metadata } from "../../kube/client.ts";
import { decodePlan } from "../../plan/encoding.ts";
import type { Plan } from "../../plan/plan.ts";
import { isInjected, type Pod } from "../../webhook/pod/pod.ts";

// Kubernetes objects as the API server returns them.

export type Condition = Pick<V1PodCondition, "type" | "status" | "message">;

export type { Pod as LivePod } from "../../kube/pods.ts";
export type LiveWorkload = { metadata: Metadata; status?: { conditions?: Condition[] } };

export const fullName = ({ metadata }: { metadata: Metadata }): string => `${metadata.namespace}/${metadata.name}`;

export const isTrue = (conditions: Condition[] | undefined, type: string): Condition | undefined =>
  conditions?.find((condition) => condition.type === type && condition.status === "True");

/** The plan that the pod's agent runs. Undefined if it has no agent. */
export async function planIn({ spec }: Pod): Promise<Plan | undefined> {
  const agent = spec.initContainers?.find(isInjected);
  return agent && decodePlan(Object.fromEntries((agent.env ?? []).map(({ name, value }) => [name, value])));
}
