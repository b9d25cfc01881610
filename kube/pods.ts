import type { V1PodSpec, V1PodStatus } from "@kubernetes/client-node";
import type { Resource } from "./client.ts";

export interface Pod extends Resource {
  spec: V1PodSpec;
  status?: V1PodStatus;
}

/** The kubelet sets these phases only after every container has stopped for good. */
export const hasEnded = ({ status }: Pod): boolean => status?.phase === "Succeeded" || status?.phase === "Failed";
