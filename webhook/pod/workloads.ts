import { isObject, type Pod } from "./pod.ts";

const TEMPLATE = ["spec", "template"];

/** For each kind that makes pods, the path to its pod template. */
const TEMPLATE_PATHS = new Map([
  ["Deployment", TEMPLATE],
  ["StatefulSet", TEMPLATE],
  ["DaemonSet", TEMPLATE],
  ["ReplicaSet", TEMPLATE],
  ["ReplicationController", TEMPLATE],
  ["Job", TEMPLATE],
  ["CronJob", ["spec", "jobTemplate", ...TEMPLATE]],
]);

export interface Workload {
  template: Pod;
  /** Such as `spec.template`. */
  templatePath: string;
  /** The annotations above the template, which no pod inherits. */
  outer: { path: string; annotations: Record<string, unknown> }[];
}

/** Finds an object's pod template. Undefined if the kind makes no pods, or the template is missing. */
export function workloadOf(kind: string, object: unknown): Workload | undefined {
  const path = TEMPLATE_PATHS.get(kind);
  if (!path) return undefined;
  const outer: Workload["outer"] = [];
  let level = object;
  for (const [depth, field] of path.entries()) {
    if (!isObject(level)) return undefined;
    const annotations = isObject(level.metadata) ? level.metadata.annotations : undefined;
    if (isObject(annotations)) outer.push({ path: [...path.slice(0, depth), "metadata"].join("."), annotations });
    level = level[field];
  }
  return isObject(level) ? { template: level as unknown as Pod, templatePath: path.join("."), outer } : undefined;
}

export function annotationsOf(pod: Pod): Record<string, unknown> {
  return isObject(pod.metadata?.annotations) ? pod.metadata.annotations : {};
}
