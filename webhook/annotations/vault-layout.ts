import type { Container, EnvVar, RunAs, Volume, VolumeMount } from "../pod/pod.ts";

/** For a pod that was written for another injector, and relies on that one's volumes, paths and users. */
export interface VaultLayout {
  /** The annotation that opted the pod in. */
  optIn: string;
  /** Memory volumes for the files, writable in the readers. The first is at the plan's `mountPath`. */
  folders: VolumeMount[];
  /** The containers that mount them, also any that run before the agent. */
  readers: string[];
  /** A memory volume that the agent alone mounts. */
  home: VolumeMount;
  /** The agent's further volumes, mounts and variables. */
  volumes: Volume[];
  mounts: VolumeMount[];
  env: EnvVar[];
  /** The pod's own token to log in with, in place of Mimir's projected one. */
  tokenFile?: string;
  runAs?: RunAs;
  shareProcesses: boolean;
  annotations: Record<string, string>;
  remedies: { unreadable: string; mountTaken: string };
  /** The pod's last word on the injected containers. */
  applyJsonPatches(containers: Container[]): Container[];
}
