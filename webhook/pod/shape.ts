// The API server sends only fields of the right types. A manifest, a JSON patch annotation or a direct call may not.
import type { Fault } from "../../base/errors.ts";
import { isObject, type Pod } from "./pod.ts";

/**
 * The fields that admission reads. `scalar` is any text, number or switch, since a manifest may have a placeholder
 * there. `text` is the one field that each item of a list must have.
 */
type Shape = "scalar" | [item: Shape] | { [field: string]: Shape | "text" };

const scalars = (...fields: string[]): Record<string, Shape> =>
  Object.fromEntries(fields.map((field) => [field, "scalar"]));

const AMOUNTS = scalars("cpu", "memory", "ephemeral-storage");
const RESOURCES = { requests: AMOUNTS, limits: AMOUNTS };
const USER = scalars("runAsUser", "runAsGroup");
const ITEMS: Shape = { items: [scalars("path")] };
const FILLED = { configMap: ITEMS, secret: ITEMS, downwardAPI: ITEMS };

const CONTAINER: Shape = {
  ...scalars("image", "restartPolicy"),
  command: ["scalar"],
  args: ["scalar"],
  env: [{ name: "text", value: "scalar", valueFrom: { fileKeyRef: scalars("path") } }],
  ports: [scalars("containerPort")],
  volumeMounts: [{ mountPath: "text", ...scalars("name", "subPath", "subPathExpr") }],
  volumeDevices: [scalars("name")],
  resources: RESOURCES,
  securityContext: { ...USER, capabilities: { drop: ["scalar"] } },
};

const SPEC: Shape = {
  ...scalars("serviceAccountName", "serviceAccount", "restartPolicy", "runtimeClassName"),
  terminationGracePeriodSeconds: "scalar",
  containers: [{ name: "text" }],
  initContainers: [{ name: "text" }],
  volumes: [{ name: "text", ...FILLED, hostPath: scalars("type"), projected: { sources: [FILLED] } }],
  imagePullSecrets: [{}],
  resources: RESOURCES,
  securityContext: USER,
};

/** The way to a value of the wrong type, and what should be there. */
type Flaw = [path: string, expected: string];

export function shapeProblems({ spec }: Pod): Fault[] {
  if (!isObject(spec)) return [misshapen("spec", "an object")];
  const problems = flawsOf({ ...spec, containers: spec.containers ?? "absent" }, SPEC, "spec.");
  if (problems.length > 0) return problems;
  return [...(spec.initContainers ?? []), ...spec.containers].flatMap((container) =>
    flawsOf(container, CONTAINER, `container ${container.name}: `),
  );
}

/** At most one for each of the object's fields. */
function flawsOf(object: object, shape: Shape, place: string): Fault[] {
  const faults: Fault[] = [];
  for (const field in shape as object) {
    const flaw = fieldFlaw(object, shape, field);
    if (flaw) faults.push(misshapen(place + flaw[0], flaw[1]));
  }
  return faults;
}

function fieldFlaw(object: object, shape: Shape, field: string): Flaw | undefined {
  const value = (object as Record<string, unknown>)[field];
  if (value === undefined || value === null) return undefined;
  const flaw = flawOf(value, (shape as Record<string, Shape | "text">)[field] as Shape | "text");
  return flaw && [flaw[0] ? `${field}.${flaw[0]}` : field, flaw[1]];
}

function flawOf(value: unknown, shape: Shape | "text"): Flaw | undefined {
  if (typeof shape === "string") return isObject(value) || Array.isArray(value) ? ["", "a single value"] : undefined;
  if (Array.isArray(shape)) return listFlaw(value, shape[0]);
  if (!isObject(value)) return ["", "an object"];
  for (const field in shape) {
    const flaw = fieldFlaw(value, shape, field);
    if (flaw) return flaw;
  }
  return undefined;
}

function listFlaw(list: unknown, item: Shape): Flaw | undefined {
  const required = typeof item === "string" ? undefined : requiredField(item);
  const fits = (each: unknown): boolean =>
    item === "scalar" ? !flawOf(each, item) : isObject(each) && (!required || typeof each[required] === "string");
  if (!Array.isArray(list) || !list.every(fits)) {
    return ["", `a list of ${item === "scalar" ? "strings" : "objects"}${required ? `, each with a ${required}` : ""}`];
  }
  for (const each of list) {
    const flaw = flawOf(each, item);
    if (flaw) return flaw;
  }
  return undefined;
}

/** It comes first in its shape. */
function requiredField(shape: object): string | undefined {
  for (const field in shape) return (shape as Record<string, unknown>)[field] === "text" ? field : undefined;
  return undefined;
}

export function misshapen(place: string, expected: string): Fault {
  return {
    code: "MIMIR_POD_INVALID",
    place,
    reason: `It is not ${expected}.`,
    remedy: "Check the manifest's indentation, or run `kubectl apply --dry-run=server` on it.",
  };
}
