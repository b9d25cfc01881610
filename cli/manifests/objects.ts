import { isObject, type Pod } from "../../webhook/pod/pod.ts";
import { type Workload, workloadOf } from "../../webhook/pod/workloads.ts";
import type { Manifest, Path } from "./manifest.ts";

export interface Resource {
  kind?: string;
  metadata?: { name?: string; generateName?: string; namespace?: string };
  [field: string]: unknown;
}

/** A Kubernetes object, and where it stands in its document. */
export interface ManifestObject {
  manifest: Manifest;
  path: Path;
  kind: string;
  resource: Resource;
}

/** An object that is a pod, or makes pods. */
export interface ManifestPod extends ManifestObject {
  workload: Workload;
  podPath: Path;
}

export function nameOf({ kind, resource: { metadata } }: Pick<ManifestObject, "kind" | "resource">): string {
  const name = metadata?.name ?? metadata?.generateName;
  return name === undefined ? kind : `${kind}/${name}`;
}

/** The objects in the manifests, with each List replaced by its items and empty documents dropped. */
export function objectsIn(manifests: Manifest[]): ManifestObject[] {
  return manifests.flatMap((manifest) => objectsAt(manifest, manifest.value, [], ""));
}

/** `implied` is the kind of an item that states none, as in a PodList from the API server. */
function objectsAt(manifest: Manifest, value: unknown, path: Path, implied: string): ManifestObject[] {
  if (Array.isArray(value)) return value.flatMap((item, at) => objectsAt(manifest, item, [...path, at], implied));
  if (!isObject(value)) return [];
  const kind = typeof value.kind === "string" ? value.kind : implied;
  if (!kind.endsWith("List") || !Array.isArray(value.items)) return [{ manifest, path, kind, resource: value }];
  return objectsAt(manifest, value.items, [...path, "items"], kind.slice(0, -"List".length));
}

export function podsIn(objects: ManifestObject[]): ManifestPod[] {
  return objects.flatMap((object) => {
    const workload = anyWorkloadOf(object.kind, object.resource);
    if (!workload) return [];
    return { ...object, workload, podPath: [...object.path, ...workload.templatePath.split(".").filter(Boolean)] };
  });
}

/** Extends `workloadOf` to a Pod, a PodTemplate, and custom kinds shaped like a Deployment or a CronJob. */
export function anyWorkloadOf(kind: string, resource: Resource): Workload | undefined {
  if (kind === "Pod") return { template: resource as unknown as Pod, templatePath: "", outer: [] };
  if (kind === "PodTemplate" && isObject(resource.template)) {
    return { template: resource.template as unknown as Pod, templatePath: "template", outer: [] };
  }
  const likeBuiltIn = ["CronJob", "Deployment"].map((model) => workloadOf(model, resource));
  return (
    workloadOf(kind, resource) ?? likeBuiltIn.find((workload) => Array.isArray(workload?.template.spec?.containers))
  );
}
