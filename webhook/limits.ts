// A mutating webhook sees a pod before the API server has validated it, so nothing but the size of a request bounds what
// arrives. These limits do. A test checks that `docs/webhook.md` agrees with them.
import type { Fault } from "../base/errors.ts";
import { PREFIX } from "./annotations/schema.ts";
import type { Findings } from "./findings.ts";
import { recordedFiles } from "./patch/file-key-refs.ts";
import { itemPathsOf } from "./pod/mount-paths.ts";
import { type EnvVar, isEmptied, type Pod, type PodSpec } from "./pod/pod.ts";
import { containersOf } from "./pod/resources.ts";
import { annotationsOf } from "./pod/workloads.ts";

const KIB = 1024;

const FEWER = "Use fewer, or split the pod.";
const TO_CONFIG_MAP = `Move the templates to a ConfigMap, named by ${PREFIX}templates.`;
const TO_SECRETS = `List the paths in ${PREFIX}secrets, and set ${PREFIX}env.`;
const MOUNT_LESS = "Give the files to fewer containers, or read them from the one secrets folder.";

export const POD_LIMITS = {
  values: { most: 100_000, of: "JSON values", remedy: "Move long lists, such as env, to a ConfigMap." },
  annotations: { most: 5000, of: "annotations", remedy: TO_CONFIG_MAP },
  annotationBytes: { most: 256 * KIB, of: "bytes of annotations", remedy: TO_CONFIG_MAP },
  containers: { most: 1000, of: "containers", remedy: FEWER },
  volumes: { most: 5000, of: "volumes", remedy: FEWER },
  nameLength: { most: 253, of: "characters in the name of a container or volume", remedy: "Shorten it." },
  mounts: { most: 10_000, of: "mounts and devices", remedy: FEWER },
  mountText: { most: 512 * KIB, of: "characters in the paths of mounts and of volumes' items", remedy: FEWER },
  references: { most: 2500, of: "variables that name a secret", remedy: TO_SECRETS },
  referenceText: { most: 256 * KIB, of: "characters in variables that name a secret", remedy: TO_SECRETS },
  addedMounts: { most: 5000, of: "mounts of files and folders to add", remedy: MOUNT_LESS },
  addedMountText: { most: 256 * KIB, of: "characters in the mounts to add", remedy: MOUNT_LESS },
  folders: { most: 100, of: "different secret-volume-path folders", remedy: "Put several files in one folder." },
  pathDepth: { most: 32, of: "folders above one file", remedy: "Use a shorter path." },
  patchValues: { most: 2500, of: "JSON values in one JSON patch", remedy: "Patch less." },
  patchDepth: { most: 32, of: "levels of nesting in a JSON patch", remedy: "Patch less." },
} as const;

type Limit = keyof typeof POD_LIMITS;

export function overLimit(limit: Limit, place: string): Fault {
  const { most, of, remedy } = POD_LIMITS[limit];
  // `toLocaleString` would first load locale data, which takes longer than a review.
  const reason = `It goes over the limit of ${String(most).replace(/\B(?=(\d{3})+$)/g, ",")} ${of}.`;
  return { code: "MIMIR_LIMIT", place, reason, remedy };
}

/** A fault for each of the amounts that is over its limit. */
export function excesses(place: string, amounts: Partial<Record<Limit, number>>): Fault[] {
  const faults: Fault[] = [];
  for (const limit of Object.keys(amounts) as Limit[]) {
    if ((amounts[limit] as number) > POD_LIMITS[limit].most) faults.push(overLimit(limit, place));
  }
  return faults;
}

/** Refuses a path with too many folders in it. */
export function isTooDeep(path: string, place: string, findings: Findings): boolean {
  const { most } = POD_LIMITS.pathDepth;
  const tooDeep = path.length > most && path.split("/", most + 2).length > most + 1;
  if (tooDeep) findings.refuse(overLimit("pathDepth", place));
  return tooDeep;
}

/** The bytes are counted as the API server does, which would refuse such a pod after the webhook had worked on it. */
export function annotationExcesses(pod: Pod): Fault[] {
  const all = annotationsOf(pod);
  const keys = Object.keys(all);
  if (keys.length > POD_LIMITS.annotations.most) return [overLimit("annotations", "metadata.annotations")];
  let annotationBytes = 0;
  for (const key of keys) annotationBytes += Buffer.byteLength(key) + Buffer.byteLength(textOf(all[key]));
  return excesses("metadata.annotations", { annotationBytes });
}

const textOf = (value: unknown): string => (typeof value === "string" ? value : "");

/** For a spec that has no `shapeProblems`. */
export function specExcesses(spec: PodSpec): Fault[] {
  const [containers, volumes] = [containersOf(spec), spec.volumes ?? []];
  let nameLength = 0;
  for (const { name } of [...containers, ...volumes]) nameLength = Math.max(nameLength, name.length);
  const faults = excesses("spec", { containers: containers.length, volumes: volumes.length, nameLength });
  return faults.length > 0 ? faults : [...mountExcesses(spec), ...referenceExcesses(spec)];
}

function mountExcesses(spec: PodSpec): Fault[] {
  let [mounts, mountText] = [0, 0];
  for (const { volumeMounts, volumeDevices, workingDir, terminationMessagePath } of containersOf(spec)) {
    mounts += (volumeMounts?.length ?? 0) + (volumeDevices?.length ?? 0);
    mountText += textOf(workingDir).length + textOf(terminationMessagePath).length;
    for (const { devicePath } of volumeDevices ?? []) mountText += textOf(devicePath).length;
    for (const { mountPath, subPath, subPathExpr } of volumeMounts ?? []) {
      mountText += mountPath.length + textOf(subPath).length + textOf(subPathExpr).length;
    }
  }
  for (const volume of spec.volumes ?? []) for (const path of itemPathsOf(volume)) mountText += path.length;
  return excesses("spec", { mounts, mountText });
}

function referenceExcesses(spec: PodSpec): Fault[] {
  const recorded = recordedFiles(spec);
  let [references, referenceText] = [0, 0];
  for (const { name, env } of containersOf(spec)) {
    for (const variable of env ?? []) {
      const text =
        recorded.size > 0 && isEmptied(variable) ? recorded.get(`${name}/${variable.name}`) : named(variable);
      if (text === undefined) continue;
      references++;
      referenceText += variable.name.length + text.length;
    }
  }
  return excesses("spec", { references: Math.max(references, recorded.size), referenceText });
}

/** What the variable has in place of a value, before or after an earlier admission. */
function named({ value, valueFrom }: EnvVar): string | undefined {
  if (valueFrom?.fileKeyRef) return textOf(valueFrom.fileKeyRef.path);
  return textOf(value).trimStart().startsWith("mimir:") ? value : undefined;
}
