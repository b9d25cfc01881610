// Measures a pod against the limits, before any other work is done on it.
import type { Findings } from "./findings.ts";
import { checkLimits, countEntries } from "./limits.ts";
import { recordedFiles } from "./patch/file-key-refs.ts";
import { itemPathsOf } from "./pod/mount-paths.ts";
import { type EnvVar, isEmptied, type Pod, type PodSpec } from "./pod/pod.ts";
import { containersOf } from "./pod/resources.ts";
import { annotationsOf } from "./pod/workloads.ts";

/** The bytes are counted as the API server does, which would refuse such a pod after the webhook had worked on it. */
export function annotationsFit(pod: Pod, findings: Findings): boolean {
  const all = annotationsOf(pod);
  const keys = Object.keys(all);
  if (!countEntries(keys.length, "metadata.annotations", findings)) return false;
  let annotationBytes = 0;
  for (const key of keys) annotationBytes += Buffer.byteLength(key) + Buffer.byteLength(textOf(all[key]));
  return checkLimits("metadata.annotations", { annotationBytes }, findings);
}

const textOf = (value: unknown): string => (typeof value === "string" ? value : "");

const keysIn = (list: object | undefined): number => (list ? Object.keys(list).length : 0);

// A container may get a launcher and a probe, with mounts for them.
const ENTRIES_PER_CONTAINER = 3;

/** For a spec that has no `shapeProblems`. */
export function specFits(spec: PodSpec, findings: Findings): boolean {
  const containers = containersOf(spec);
  const named = [...containers, ...(spec.volumes ?? [])];
  let nameLength = Math.max(textOf(spec.serviceAccountName).length, textOf(spec.serviceAccount).length);
  for (const { name } of named) nameLength = Math.max(nameLength, name.length);
  let resourceNames = 0;
  for (const { resources } of [spec, ...containers])
    resourceNames = Math.max(resourceNames, keysIn(resources?.requests), keysIn(resources?.limits));
  if (!checkLimits("spec", { containers: containers.length, nameLength, resourceNames }, findings)) return false;
  const [{ mounts, mountText }, { references, referenceText }] = [mountsIn(spec), referencesIn(spec)];
  return (
    checkLimits("spec", { mountText, references, referenceText }, findings) &&
    countEntries(
      ENTRIES_PER_CONTAINER * containers.length + (spec.volumes?.length ?? 0) + mounts + references,
      "spec",
      findings,
    )
  );
}

const charactersIn = (fields: object): number =>
  Object.values(fields).reduce((sum, field) => sum + textOf(field).length, 0);

function mountsIn(spec: PodSpec): { mounts: number; mountText: number } {
  let [mounts, mountText] = [0, 0];
  for (const { volumeMounts, volumeDevices, workingDir, terminationMessagePath } of containersOf(spec)) {
    mounts += (volumeMounts?.length ?? 0) + (volumeDevices?.length ?? 0);
    mountText += textOf(workingDir).length + textOf(terminationMessagePath).length;
    for (const { devicePath } of volumeDevices ?? []) mountText += textOf(devicePath).length;
    for (const mount of volumeMounts ?? []) mountText += charactersIn(mount);
  }
  for (const path of (spec.volumes ?? []).flatMap(itemPathsOf)) mountText += path.length;
  return { mounts, mountText };
}

function referencesIn(spec: PodSpec): { references: number; referenceText: number } {
  const recorded = recordedFiles(spec);
  let [references, referenceText] = [0, 0];
  for (const { name, env } of containersOf(spec)) {
    for (const variable of env ?? []) {
      const wasDropped = recorded.size > 0 && isEmptied(variable);
      const text = wasDropped ? recorded.get(name)?.get(variable.name) : referenceOf(variable);
      if (text === undefined) continue;
      references++;
      referenceText += variable.name.length + text.length;
    }
  }
  return { references, referenceText };
}

/** What the variable has in place of a value, before or after an earlier admission. */
function referenceOf({ value, valueFrom }: EnvVar): string | undefined {
  const file = textOf(valueFrom?.fileKeyRef?.path);
  if (file.startsWith("variables/")) return file;
  return textOf(value).trimStart().startsWith("mimir:") ? value : undefined;
}
