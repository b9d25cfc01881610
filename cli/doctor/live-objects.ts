import type { Metadata } from "../../kube/client.ts";
import { decodePlan } from "../../plan/encoding.ts";
import type { Plan } from "../../plan/plan.ts";
import { isInjected, type Pod } from "../../webhook/pod/pod.ts";

// Kubernetes objects as the API server returns them, with only the fields that the checks read.

export interface Condition {
  type: string;
  status: string;
  message?: string;
}

interface ContainerState {
  running?: object;
  waiting?: { reason?: string; message?: string };
  terminated?: { exitCode: number; reason?: string; message?: string };
}

export interface ContainerStatus {
  name: string;
  state?: ContainerState;
  lastState?: ContainerState;
}

export interface LivePod extends Pod {
  metadata: Metadata;
  status?: {
    phase?: string;
    conditions?: Condition[];
    initContainerStatuses?: ContainerStatus[];
    containerStatuses?: ContainerStatus[];
  };
}

export type LiveWorkload = { metadata: Metadata; status?: { conditions?: Condition[] } };

export const fullName = ({ metadata }: { metadata: Metadata }): string => `${metadata.namespace}/${metadata.name}`;

export const isTrue = (conditions: Condition[] | undefined, type: string): Condition | undefined =>
  conditions?.find((condition) => condition.type === type && condition.status === "True");

/** The plan that the pod's agent runs. Undefined if it has no agent. */
export async function planIn({ spec }: Pod): Promise<Plan | undefined> {
  const agent = spec.initContainers?.find(isInjected);
  return agent && decodePlan(Object.fromEntries((agent.env ?? []).map(({ name, value }) => [name, value])));
}
