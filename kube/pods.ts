export interface PodStatus {
  status?: { phase?: string };
}

/** The kubelet sets these phases only after every container has stopped for good. */
export const hasEnded = ({ status }: PodStatus): boolean => status?.phase === "Succeeded" || status?.phase === "Failed";
