import type { Scalar } from "yaml";
import { describeFault, type Fault } from "../../base/errors.ts";
import { printableLine } from "../../base/printable.ts";
import { describePosition, type Position, YamlError } from "../../base/yaml-input.ts";
import type { Container } from "../../webhook/pod/pod.ts";
import { annotationsOf } from "../../webhook/pod/workloads.ts";
import type { Path, TextPosition } from "./manifest.ts";
import { type ManifestObject, type ManifestPod, nameOf } from "./objects.ts";
import type { Unreadable } from "./read.ts";

export type Severity = "error" | "warning" | "note";

/** A fault, at its place in a manifest. */
export interface Finding extends Position, Fault {
  severity: Severity;
  /** Such as `Deployment/web`. */
  object?: string;
}

export function describeFinding(finding: Finding): string {
  const { severity, object, code, reason, remedy } = finding;
  const start = `${describePosition(finding)}: ${severity}: `;
  if (!object) return printableLine(`${start}${code}: ${reason} ${remedy}`);
  return `${printableLine(start + object)}: ${describeFault(finding)}`;
}

export function unreadableFinding({ file, error }: Unreadable): Finding {
  const line = Number(/^:(\d+)$/.exec(error.fault.place.slice(file.length))?.[1] ?? 1);
  const position = error instanceof YamlError ? error.position : { file, line, column: 1 };
  return { severity: "error", ...position, ...error.fault };
}

/** Splits a template's `NAME:LINE:COLUMN`. Any other place is all name. */
export function splitPlace(place: string): [name: string, within?: TextPosition] {
  const [, name, line, column] = /^(.*):(\d+):(\d+)$/s.exec(place) ?? [];
  return name === undefined ? [place] : [name, [Number(line), Number(column)]];
}

/** Places a fault at `path`, which starts at the root of the object's YAML document. */
export function findingAt(object: ManifestObject, path: Path, severity: Severity, fault: Fault): Finding {
  const position = object.manifest.locate(path, splitPlace(fault.place)[1]);
  return { severity, ...position, object: nameOf(object), ...fault };
}

export function podFinding(pod: ManifestPod, severity: Severity, fault: Fault): Finding {
  const [place] = splitPlace(fault.place);
  const outer = pod.workload.outer.find(({ path, annotations }) => {
    return fault.code === "MIMIR_ANNOTATION_MISPLACED" && fault.reason.includes(` ${path}.`) && place in annotations;
  });
  const path = outer
    ? [...pod.path, ...outer.path.split("."), "annotations", place]
    : [...pod.podPath, ...pathInPod(pod, place)];
  return findingAt(pod, path, severity, asTyped(pod, fault));
}

/** Admission sees the number or the boolean that YAML made of an annotation, such as 288. The user typed 0440. */
export function asTyped({ manifest, podPath, workload }: ManifestPod, fault: Fault): Fault {
  const value = annotationsOf(workload.template)[fault.place];
  if (typeof value !== "number" && typeof value !== "boolean") return fault;
  const { source } = manifest.document.getIn([...podPath, "metadata", "annotations", fault.place], true) as Scalar;
  const reason = fault.reason.replace(`unquoted ${value} `, `unquoted ${source} `);
  return { ...fault, reason };
}

function pathInPod({ workload: { template } }: ManifestPod, place: string): Path {
  if (place in annotationsOf(template)) return ["metadata", "annotations", place];
  if (/^(spec|metadata)(\.\w+)*$/.test(place)) return place.split(".");
  const [, kind, name, field, variable] = /^(container|volume) ([^:]*)(?:: (\w+)(?: (.*))?)?$/s.exec(place) ?? [];
  for (const list of kind === "volume" ? (["volumes"] as const) : (["containers", "initContainers"] as const)) {
    const index = kind ? indexOf(template.spec?.[list], name) : -1;
    if (index < 0) continue;
    const { env } = (template.spec[list]?.[index] ?? {}) as Container;
    return ["spec", list, index, field ?? "name", indexOf(env, variable)];
  }
  return partHolding(place);
}

const partHolding = (place: string): Path =>
  /^(container |spec\.)/.test(place) ? ["spec"] : ["metadata", "annotations"];

// A list is indexed once, since each of its items may have a fault.
const indexes = new WeakMap<object, Map<unknown, number>>();

function indexOf(list: unknown, name: string | undefined): number {
  if (!Array.isArray(list) || name === undefined) return -1;
  const byName = indexes.get(list) ?? new Map(list.map((item, index) => [item?.name, index] as const).reverse());
  indexes.set(list, byName);
  return byName.get(name) ?? -1;
}
