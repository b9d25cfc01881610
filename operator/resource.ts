import { type Metadata, pathOf, type Resource } from "../kube/client.ts";

export const API_VERSION = "mimir.norncorp.com/v1alpha1";
export const KIND = "MimirSecret";

export interface Workload {
  kind: "Deployment" | "StatefulSet" | "DaemonSet";
  name: string;
}

/** The API server has checked its shape against manifests/chart/files/mimirsecrets.yaml. */
export interface Spec {
  mimirPath?: string;
  method?: "GET" | "POST";
  parameters?: Record<string, string>;
  refreshInterval?: string;
  serviceAccountName?: string;
  role?: string;
  store?: { address?: string; namespace?: string; authPath?: string };
  target?: {
    name?: string;
    type?: string;
    data?: Record<string, string>;
    templates?: Record<string, string>;
    engine?: "go" | "handlebars";
  };
  restart?: Workload[];
}

export interface Condition {
  type: "Ready";
  status: "True" | "False";
  reason: string;
  message: string;
  observedGeneration?: number;
  lastTransitionTime: string;
}

export interface Status {
  observedGeneration?: number;
  conditions?: Condition[];
  secretName?: string;
  lastChangeTime?: string;
  pendingRestarts?: string[];
}

export interface MimirSecret extends Resource {
  spec: Spec;
  status?: Status;
}

export type Owner = Pick<Metadata, "namespace" | "name" | "uid">;

export const mimirSecretPath = (namespace?: string, name?: string): string =>
  pathOf(`apis/${API_VERSION}`, "mimirsecrets", namespace, name);

export const secretPath = (namespace?: string, name?: string): string => pathOf("api/v1", "secrets", namespace, name);
