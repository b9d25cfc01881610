import type { Fault } from "../../base/errors.ts";
import { isPlanVariable } from "../../plan/encoding.ts";
import { PREFIX } from "../annotations/schema.ts";
import type { VaultLayout } from "../annotations/vault-layout.ts";
import type { PodAdditions } from "../patch/pod-additions.ts";
import { VOLUMES } from "../patch/volumes.ts";
import { type Container, isInjected, type PodSpec, type Volume } from "../pod/pod.ts";

/** Reasons why the pod cannot take the additions: a name or port is in use, it mounts a private volume, or it runs on Windows. */
export function conflictsOf(spec: PodSpec, additions: PodAdditions, vaultLayout?: VaultLayout): Fault[] {
  const own = [...(spec.initContainers ?? []).filter((container) => !isOurs(container)), ...spec.containers];
  const ourPorts = new Set(additions.injected.flatMap(({ ports }) => ports ?? []).map((port) => port.containerPort));
  return [
    ...windowsProblems(spec, vaultLayout?.optIn ?? `${PREFIX}inject`),
    ...own.filter(isInjected).map(({ name }) => nameTaken("container", name)),
    ...additions.volumes.filter((volume) => isTaken(volume, spec)).map(({ name }) => nameTaken("volume", name)),
    ...own.flatMap((each) => [...privateMounts(each), ...takenPorts(each, ourPorts)]),
  ];
}

// Earlier injection is recognised from the spec: a copy of the pod may have lost its annotations, or kept stale ones.
const isOurs = (container: Container): boolean =>
  isInjected(container) && (container.env ?? []).some(({ name }) => isPlanVariable(name));

function isTaken(wanted: Volume, spec: PodSpec): boolean {
  const had = spec.volumes?.find(({ name }) => name === wanted.name);
  if (had === undefined) return false;
  return wanted.emptyDir ? had.emptyDir?.medium !== "Memory" : !Object.keys(wanted).every((field) => field in had);
}

function nameTaken(kind: string, name: string): Fault {
  const reason = `Mimir needs this name for a ${kind} of its own.`;
  return { code: "MIMIR_NAME_TAKEN", place: `${kind} ${name}`, reason, remedy: `Rename or remove your ${kind}.` };
}

function windowsProblems(spec: PodSpec, inject: string): Fault[] {
  if (spec.os?.name !== "windows" && spec.nodeSelector?.["kubernetes.io/os"] !== "windows") return [];
  return [
    {
      code: "MIMIR_WINDOWS",
      place: spec.os?.name === "windows" ? "spec.os.name" : "spec.nodeSelector",
      reason: "Mimir cannot run in Windows pods: its agent and memory volume need Linux.",
      remedy: `Remove ${inject}, and use a Kubernetes Secret.`,
    },
  ];
}

const PRIVATE_VOLUMES: string[] = [VOLUMES.state, VOLUMES.identity, VOLUMES.home];

function privateMounts({ name, volumeMounts }: Container): Fault[] {
  return (volumeMounts ?? [])
    .filter((mount) => PRIVATE_VOLUMES.includes(mount.name))
    .map((mount) => ({
      code: "MIMIR_MOUNT_CONFLICT",
      place: `container ${name}`,
      reason: `It mounts ${mount.name}, which holds the agent's credentials.`,
      remedy: "Remove that mount.",
    }));
}

function takenPorts({ name, ports }: Container, ours: Set<number>): Fault[] {
  return (ports ?? [])
    .filter(({ containerPort, protocol }) => ours.has(containerPort) && protocol !== "UDP")
    .map(({ containerPort }) => ({
      code: "MIMIR_VALUE_INVALID",
      place: `${PREFIX}metrics-port`,
      reason: `The container ${name} uses port ${containerPort} already.`,
      remedy: "Choose another port.",
    }));
}
