import type { Container, EnvVar, RunAs, Volume, VolumeMount } from "../pod/pod.ts";

/** The volumes, paths and users that vault-k8s would have given a pod, and that its app and scripts rely on. */
export interface VaultLayout {
  /** The annotation that opted the pod in. */
  optIn: string;
  /** Memory volumes for the files, which `readers` mount writable. The first is at the plan's `mountPath`. */
  folders: VolumeMount[];
  /** The containers that mount `folders`, including init containers that run before the agent. */
  readers: string[];
  /** The agent's home folder, which holds its token: a memory volume that no other container mounts. */
  home: VolumeMount;
  /** The agent's further volumes, mounts and variables. */
  volumes: Volume[];
  mounts: VolumeMount[];
  env: EnvVar[];
  /** The pod's own token to log in with, in place of Mimir's projected one. */
  tokenFile?: string;
  /** In place of the usual one, for commands that need more tools. */
  image?: string;
  runAs?: RunAs;
  shareProcesses: boolean;
  annotations: Record<string, string>;
  remedies: { unreadable: string; mountTaken: string };
  /** Applies the pod's JSON-patch annotations to the injected containers. */
  applyJsonPatches(containers: Container[]): Container[];
}
