import { dialectOf } from "../../webhook/annotations/dialect.ts";
import { PREFIX } from "../../webhook/annotations/schema.ts";
import { isObject } from "../../webhook/pod/pod.ts";
import { annotationsOf } from "../../webhook/pod/workloads.ts";
import { VARIANTS } from "../../webhook/vault/variants.ts";
import type { Path } from "../manifests/manifest.ts";
import { type ManifestObject, type ManifestPod, podsIn } from "../manifests/objects.ts";

/** A field that names another object of its namespace, and that Kustomize does not correct by itself. */
export interface NameReference {
  from: ManifestObject;
  /** From the root of the YAML document. */
  path: Path;
  place: string;
  /** The kind of the object. `MimirSecret` stands for the Secret that one makes. */
  kind: string;
  name: string;
}

/** The kind that each annotation names. A test holds manifests/kustomize to this. */
export const NAMING_ANNOTATIONS = new Map([
  [`${PREFIX}templates`, "ConfigMap"],
  ...VARIANTS.map(({ prefix }) => [`${prefix}agent-configmap`, "ConfigMap"] as const),
  ...VARIANTS.flatMap(({ prefix }) =>
    ["tls-secret", "agent-extra-secret"].map((name) => [prefix + name, "Secret"] as const),
  ),
]);

export function nameReferencesIn(objects: ManifestObject[]): NameReference[] {
  const resources = objects.filter(({ kind }) => kind === "MimirSecret");
  return [
    ...podsIn(objects).flatMap((pod) => [...inAnnotations(pod), ...inPodSpec(pod)]),
    ...resources.flatMap(inSpec),
  ];
}

function inAnnotations(pod: ManifestPod): NameReference[] {
  const { template } = pod.workload;
  return Object.entries(annotationsOf(template)).flatMap(([key, name]) => {
    const kind = NAMING_ANNOTATIONS.get(key);
    const applies = dialectOf(template) === (key.startsWith(PREFIX) ? "mimir" : "vault");
    if (!kind || !applies || typeof name !== "string") return [];
    return { from: pod, path: [...pod.podPath, "metadata", "annotations", key], place: key, kind, name: name.trim() };
  });
}

const POD_FIELDS = [
  ["volumes.*.csi.volumeAttributes.secretProviderClass", "SecretProviderClass"],
  ["volumes.*.secret.secretName", "MimirSecret"],
  ["volumes.*.projected.sources.*.secret.name", "MimirSecret"],
  ["imagePullSecrets.*.name", "MimirSecret"],
  ["containers.*.env.*.valueFrom.secretKeyRef.name", "MimirSecret"],
  ["containers.*.envFrom.*.secretRef.name", "MimirSecret"],
  ["initContainers.*.env.*.valueFrom.secretKeyRef.name", "MimirSecret"],
  ["initContainers.*.envFrom.*.secretRef.name", "MimirSecret"],
] as const;

function inPodSpec(pod: ManifestPod): NameReference[] {
  return POD_FIELDS.flatMap(([pattern, kind]) =>
    textsAt(pod.workload.template, ["spec", ...pattern.split(".")]).map(([path, name]) => ({
      from: pod,
      path: [...pod.podPath, ...path],
      place: path.join("."),
      kind,
      name,
    })),
  );
}

function inSpec(from: ManifestObject): NameReference[] {
  const reference = (path: Path, kind: string, name: string): NameReference => {
    return { from, path: [...from.path, ...path], place: path.join("."), kind, name };
  };
  // Every namespace has the account `default`, though no manifest shows it.
  const accounts = textsAt(from.resource, ["spec", "serviceAccountName"]).filter(([, name]) => name !== "default");
  const workloads = textsAt(from.resource, ["spec", "restart", "*", "name"]).flatMap(([path, name]) =>
    textsAt(from.resource, [...path.slice(0, -1), "kind"]).map(([, kind]) => reference(path, kind, name)),
  );
  return [...accounts.map(([path, name]) => reference(path, "ServiceAccount", name)), ...workloads];
}

/** The strings at `pattern`, in which `*` is each item of a list. A manifest may have any type anywhere. */
export function textsAt(value: unknown, pattern: Path, path: Path = []): [Path, string][] {
  const [step, ...rest] = pattern;
  if (step === undefined) return typeof value === "string" ? [[path, value]] : [];
  if (!Array.isArray(value)) return isObject(value) ? textsAt(value[step], rest, [...path, step]) : [];
  return value.flatMap((item, at) => (step === "*" || step === at ? textsAt(item, rest, [...path, at]) : []));
}
