import { isObject, type Pod } from "../webhook/pod.ts";
import { plainValue, readYaml } from "./yaml-input.ts";

export interface Resource {
  kind?: string;
  metadata?: { name?: string };
  [field: string]: unknown;
}

/** Every object in a file, with Lists opened and empty documents dropped. */
export async function readResources(file: string): Promise<Resource[]> {
  const { name, documents } = await readYaml(file, "1.1");
  return documents.flatMap((document) => resourcesIn(plainValue(document, name)));
}

function resourcesIn(value: unknown): Resource[] {
  if (Array.isArray(value)) return value.filter(isObject);
  if (!isObject(value)) return [];
  return String(value.kind).endsWith("List") ? resourcesIn(value.items) : [value];
}

const field = (value: unknown, name: string): unknown => (isObject(value) ? value[name] : undefined);

/** A Pod itself, or the pod template of any kind of workload. */
export function podOf(resource: Resource): Pod | undefined {
  const { kind, spec, template } = resource;
  const workload = field(field(spec, "jobTemplate"), "spec") ?? spec;
  const pod = kind === "Pod" ? resource : (field(workload, "template") ?? template);
  return isObject(pod) ? (pod as unknown as Pod) : undefined;
}
