import { isPlanVariable } from "../../plan/encoding.ts";
import { normalised } from "../pod/mount-paths.ts";
import {
  type Container,
  isEmptied,
  isInjected,
  type Pod,
  type Resources,
  type Volume,
  type VolumeMount,
} from "../pod/pod.ts";
import type { AppEdits } from "./app-edits.ts";
import { PatchBuilder } from "./builder.ts";
import { ensureCheckAndRecord, type FileVariable } from "./file-key-refs.ts";
import { isOurProbe, PROBE_FIELDS } from "./probes.ts";

/** Everything that injection adds to a pod, whether or not an earlier admission has added some of it already. */
export interface PodAdditions {
  annotations: Record<string, string>;
  volumes: Volume[];
  pullSecrets: string[];
  appEdits: AppEdits;
  injected: Container[];
  /** How many of the pod's own init containers come before the injected ones. */
  index: number;
  /** What to add to `spec.resources.requests`. */
  podRequests?: Resources["requests"];
  fileVariables: FileVariable[];
  shareProcesses: boolean;
}

type Patch = PatchBuilder<Pod>;

const INIT_CONTAINERS = ["spec", "initContainers"];

/** Adds only what the pod lacks, so a second call, or a copy of an injected pod, gets an empty patch. */
export function patchFor(pod: Pod, additions: PodAdditions): Pick<Patch, "operations" | "draft"> {
  const patch = new PatchBuilder(pod);
  for (const volume of additions.volumes) ensureVolume(patch, volume);
  for (const list of ["initContainers", "containers"] as const) ensureAppEdits(patch, list, additions.appEdits);
  if (additions.shareProcesses) patch.ensure(["spec", "shareProcessNamespace"], true);
  ensureInjected(patch, additions);
  ensureCheckAndRecord(patch, additions.fileVariables, additions.injected);
  for (const [resource, quantity] of Object.entries(additions.podRequests ?? {}))
    patch.ensure(["spec", "resources", "requests", resource], quantity);
  for (const name of additions.pullSecrets) {
    const present = pod.spec.imagePullSecrets?.some((secret) => secret.name === name);
    if (!present) patch.insert(["spec", "imagePullSecrets"], { name });
  }
  for (const [key, value] of Object.entries(additions.annotations))
    patch.ensure(["metadata", "annotations", key], value);
  return patch;
}

function ensureAppEdits(patch: Patch, list: "containers" | "initContainers", { mounts, edits }: AppEdits): void {
  for (const [index, { name }] of (patch.draft.spec[list] ?? []).entries()) {
    ensureMounts(patch, list, index, mounts.get(name) ?? []);
    for (const { path, value } of edits.get(name) ?? []) patch.ensure(["spec", list, index, ...path], value);
  }
}

function ensureVolume(patch: Patch, wanted: Volume): void {
  const index = patch.draft.spec.volumes?.findIndex(({ name }) => name === wanted.name) ?? -1;
  if (index < 0) patch.insert(["spec", "volumes"], wanted);
  else for (const [field, value] of Object.entries(wanted)) patch.ensure(["spec", "volumes", index, field], value);
}

function ensureMounts(patch: Patch, list: "containers" | "initContainers", index: number, mounts: VolumeMount[]): void {
  if (mounts.length === 0) return;
  const present = new Set(patch.draft.spec[list]?.[index]?.volumeMounts?.map(({ mountPath }) => normalised(mountPath)));
  for (const mount of mounts) {
    if (present.has(normalised(mount.mountPath))) continue;
    present.add(normalised(mount.mountPath));
    patch.insert(["spec", list, index, "volumeMounts"], mount);
  }
}

function ensureInjected(patch: Patch, { injected, index }: PodAdditions): void {
  const current = (): Container[] => patch.draft.spec.initContainers ?? [];
  const unwanted = current().findIndex((had) => isInjected(had) && !injected.some(({ name }) => name === had.name));
  if (unwanted >= 0) patch.remove([...INIT_CONTAINERS, unwanted]);
  const lastBefore = current().filter((container) => !isInjected(container))[index - 1];
  let previous = lastBefore?.name;
  for (const container of injected) {
    const from = current().findIndex(({ name }) => name === container.name);
    const others = current().filter(({ name }) => name !== container.name);
    const to = others.findIndex(({ name }) => name === previous) + 1;
    if (from < 0) {
      patch.insert(INIT_CONTAINERS, container, to);
    } else {
      update(patch, from, container);
      patch.move(INIT_CONTAINERS, from, to);
    }
    previous = container.name;
  }
}

/** Updates a container injected earlier to match the current annotations, keeping other webhooks' changes to it. */
function update(patch: Patch, index: number, wanted: Container): void {
  const path = [...INIT_CONTAINERS, index];
  const env = patch.draft.spec.initContainers?.[index]?.env ?? [];
  const plan = (wanted.env ?? []).filter(({ name }) => isPlanVariable(name));
  const had = env.filter(({ name }) => isPlanVariable(name));
  if (had.length !== plan.length || had.some(({ value }, at) => value !== plan[at]?.value)) {
    patch.replace([...path, "env"], [...plan, ...env.filter(({ name }) => !isPlanVariable(name))]);
  }
  patch.ensure([...path, "args"], wanted.args);
  ensureMounts(patch, "initContainers", index, wanted.volumeMounts ?? []);
  for (const field of ["runAsUser", "runAsGroup", "runAsNonRoot"] as const) {
    const value = wanted.securityContext?.[field];
    if (value !== undefined) patch.ensure([...path, "securityContext", field], value);
  }
  for (const field of ["ports", "lifecycle", "restartPolicyRules"] as const) {
    if (wanted[field]) patch.ensure([...path, field], wanted[field]);
  }
  patch.set([...path, "resources"], wanted.resources);
  restoreDropped(patch, index, updateProbes(patch, index, wanted));
}

/** Our probes follow the annotations, and give way to another webhook's. Gives `wanted` without those that gave way. */
function updateProbes(patch: Patch, index: number, wanted: Container): Container {
  const kept = { ...wanted };
  for (const field of PROBE_FIELDS) {
    const [path, had] = [[...INIT_CONTAINERS, index, field], patch.draft.spec.initContainers?.[index]?.[field]];
    if (isOurProbe(had) && wanted[field]) patch.ensure(path, wanted[field]);
    else if (isOurProbe(had)) patch.remove(path);
    else if (had && isOurProbe(wanted[field])) kept[field] = undefined;
  }
  return kept;
}

/** Puts back the fields, at any depth, that a webhook built for an older Kubernetes has dropped. */
function restoreDropped(patch: Patch, index: number, { env, volumeMounts, ...fields }: Container): void {
  const path = [...INIT_CONTAINERS, index];
  const had = patch.draft.spec.initContainers?.[index];
  patch.fill(path, fields);
  // Each is restored once, even in a container that has it many times.
  const variables = new Map(env?.map((variable) => [variable.name, variable]));
  const mounts = new Map(volumeMounts?.map((mount) => [`${mount.name}:${mount.mountPath}`, mount]));
  for (const [at, present] of (had?.env ?? []).entries()) {
    const variable = isEmptied(present) ? take(variables, present.name) : undefined;
    if (variable?.valueFrom) patch.fill([...path, "env", at], variable);
  }
  for (const [at, { name, mountPath }] of (had?.volumeMounts ?? []).entries()) {
    const mount = take(mounts, `${name}:${mountPath}`);
    if (mount) patch.fill([...path, "volumeMounts", at], mount);
  }
}

function take<Item>(items: Map<string, Item>, key: string): Item | undefined {
  const item = items.get(key);
  items.delete(key);
  return item;
}
