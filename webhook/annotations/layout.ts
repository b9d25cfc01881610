import { posix } from "node:path";
import { POD_LAYOUT } from "../../plan/pod-layout.ts";
import type { Identity } from "../fit/identity.ts";
import type { Container, EnvVar, Volume, VolumeMount } from "../pod/pod.ts";

/** For a pod that was written for another injector, and relies on that one's volumes, paths and users. */
export interface Layout {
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
  identity?: Identity;
  shareProcesses: boolean;
  annotations: Record<string, string>;
  remedies: { unreadable: string; mountTaken: string };
  /** The pod's last word on the injected containers. */
  amend(containers: Container[]): Container[];
}

const AGENTS_OWN_PATHS =
  /^\/(|etc|opt|usr|usr\/local|var|var\/run|(bin|dev|lib|lib64|proc|sys|usr\/lib|usr\/local\/bin|opt\/mimir|var\/run\/mimir)(\/.*)?)$/;

/** Whether a mount there would cover the agent's program or its state. */
export const hidesAgent = (path: string): boolean => AGENTS_OWN_PATHS.test(posix.resolve("/", path));

/** The agent sees each folder where the app does, so that commands can name the files, unless that would hide it. */
export function foldersInAgent({ folders, home }: Layout): VolumeMount[] {
  return [...folders, home].map(({ name, mountPath }) => ({
    name,
    mountPath: hidesAgent(mountPath) ? `${POD_LAYOUT.displaced}/${name}` : mountPath,
  }));
}
