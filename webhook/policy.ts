import type { StorePolicy } from "../base/store-policy.ts";
import type { EnvVar } from "./pod/pod.ts";

/** Kubernetes quantities. An empty one is left unset. */
export interface AgentResources {
  "cpu-request": string;
  "cpu-limit": string;
  "memory-request": string;
  "memory-limit": string;
}

/** What the administrator decides about pods with vault-k8s's annotations. */
interface VaultPolicy {
  /** Whether such pods are injected. */
  vaultAnnotations: boolean;
  /** Values for the annotations that a pod lacks, by name without the prefix. */
  vaultDefaults: Record<string, string>;
  allowTlsSkipVerify: boolean;
  /** Whether a login may ask a cloud's metadata server. */
  allowMetadataServer: boolean;
  /** The origins of the proxies that a pod may name. */
  allowedProxies: string[];
  /** By what a pod names in `agent-image`, the image built on Mimir's that it gets. */
  agentImages: Record<string, string>;
}

export interface Kubelet {
  node: string;
  minor: number;
}

/** What the administrator decides, for every pod. */
export interface Policy extends StorePolicy, VaultPolicy {
  agentImage: string;
  agentImagePullPolicy?: string;
  agentImagePullSecrets: string[];
  agentResources: AgentResources;
  /** Whether a pod with no resources gets an agent with none, in place of `agentResources`. */
  keepBestEffort: boolean;
  agentEnv: EnvVar[];
  /** The default of the `events` annotation. */
  agentEvents: boolean;
  /** Whether the injected containers ask for RuntimeDefault when the pod names no profile. */
  seccompProfile: boolean;
  /** The API server's minor version, or the one that it emulates: 37 for Kubernetes 1.37. */
  kubernetesMinor: number;
  /** Absent while no node is known. The webhook changes this and `kubernetesMinor` in place as the cluster changes. */
  oldestKubelet?: Kubelet;
  /** Whether the kubelets can take a variable from a file. */
  fileKeyRef: boolean;
}

/** Native sidecars are on by default from 1.29, and `matchConditions` is stable from 1.30. */
export const OLDEST_KUBERNETES_MINOR = 30;

export const DEFAULT_POLICY: Omit<Policy, "storeAddress"> = {
  allowedStores: [],
  authPath: "kubernetes",
  storeAudiences: {},
  agentImage: "localhost/mimir:dev",
  agentImagePullSecrets: [],
  // The CPU limit is there for namespaces whose quota demands one.
  agentResources: { "cpu-request": "10m", "cpu-limit": "500m", "memory-request": "32Mi", "memory-limit": "128Mi" },
  keepBestEffort: false,
  agentEnv: [],
  agentEvents: true,
  seccompProfile: true,
  kubernetesMinor: 37,
  fileKeyRef: true,
  vaultAnnotations: false,
  vaultDefaults: {},
  allowTlsSkipVerify: false,
  allowMetadataServer: false,
  allowedProxies: [],
  agentImages: {},
};
