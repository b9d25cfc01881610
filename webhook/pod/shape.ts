// The API server sends only fields of the right types. A manifest, a JSON patch annotation or a direct call may not.
// These are the fields in which another type would make admission fail.
import type { Fault } from "../../base/errors.ts";
import { isObject, type Pod } from "./pod.ts";

/** The way to a value of the wrong type, and what should be there. */
type Flaw = [path: string[], expected: string];
type Check = (value: unknown) => Flaw | undefined;
type Fields = Record<string, Check>;

const isAbsent = (value: unknown): boolean => value === undefined || value === null;

/** Any text, number or switch will do, since a manifest may have a placeholder. */
const scalar: Check = (value) => (typeof value === "object" && value !== null ? [[], "a single value"] : undefined);

const scalars = (...names: string[]): Fields => Object.fromEntries(names.map((name) => [name, scalar]));

const strings: Check = (list) => (Array.isArray(list) && !list.some(scalar) ? undefined : [[], "a list of strings"]);

function object(fields: Fields): Check {
  const checks = new Map(Object.entries(fields));
  return (value) => {
    if (!isObject(value)) return [[], "an object"];
    for (const name in value) {
      const flaw = isAbsent(value[name]) ? undefined : checks.get(name)?.(value[name]);
      if (flaw) return [[name, ...flaw[0]], flaw[1]];
    }
    return undefined;
  };
}

/** Each item must have text in the field `required`. */
function objects(fields: Fields, required?: "name" | "mountPath"): Check {
  const check = object(fields);
  const wrong: Flaw = [[], `a list of objects${required ? `, each with a ${required}` : ""}`];
  const isItem = (item: unknown): boolean => isObject(item) && (!required || typeof item[required] === "string");
  return (list) => {
    if (!Array.isArray(list)) return wrong;
    for (const item of list) {
      const flaw = isItem(item) ? check(item) : wrong;
      if (flaw) return flaw;
    }
    return undefined;
  };
}

const KNOWN_AMOUNTS = object(scalars("cpu", "memory", "ephemeral-storage"));

/** The list may have any number of other keys, and walking a great many is slow. */
const AMOUNTS: Check = (list) =>
  KNOWN_AMOUNTS(
    isObject(list) ? { cpu: list.cpu, memory: list.memory, "ephemeral-storage": list["ephemeral-storage"] } : list,
  );

const RESOURCES = object({ requests: AMOUNTS, limits: AMOUNTS });
const USER = scalars("runAsUser", "runAsGroup");
const ITEMS = object({ items: objects(scalars("path")) });
const FILLED = { configMap: ITEMS, secret: ITEMS, downwardAPI: ITEMS };

const CONTAINER = Object.entries({
  ...scalars("image", "restartPolicy"),
  command: strings,
  args: strings,
  volumeMounts: objects(scalars("name", "subPath", "subPathExpr"), "mountPath"),
  volumeDevices: objects(scalars("name")),
  env: objects({ value: scalar, valueFrom: object({ fileKeyRef: object(scalars("path")) }) }, "name"),
  ports: objects(scalars("containerPort")),
  resources: RESOURCES,
  securityContext: object({ ...USER, capabilities: object({ drop: strings }) }),
});

const SPEC = Object.entries({
  ...scalars("serviceAccountName", "serviceAccount", "restartPolicy", "runtimeClassName"),
  terminationGracePeriodSeconds: scalar,
  containers: objects({}, "name"),
  initContainers: objects({}, "name"),
  volumes: objects(
    { ...FILLED, hostPath: object(scalars("type")), projected: object({ sources: objects(FILLED) }) },
    "name",
  ),
  imagePullSecrets: objects({}),
  resources: RESOURCES,
  securityContext: object(USER),
});

export function shapeProblems({ spec }: Pod): Fault[] {
  if (!isObject(spec)) return [misshapen("spec", "an object")];
  const problems = flawsOf(isAbsent(spec.containers) ? { ...spec, containers: "absent" } : spec, SPEC, "spec.");
  if (problems.length > 0) return problems;
  return [...(spec.initContainers ?? []), ...spec.containers].flatMap((container) =>
    flawsOf(container, CONTAINER, `container ${container.name}: `),
  );
}

/** At most one for each of the fields. */
function flawsOf(owner: object, checks: [name: string, Check][], place: string): Fault[] {
  const faults: Fault[] = [];
  for (const [name, check] of checks) {
    const value = (owner as Record<string, unknown>)[name];
    const flaw = isAbsent(value) ? undefined : check(value);
    if (flaw) faults.push(misshapen(place + [name, ...flaw[0]].join("."), flaw[1]));
  }
  return faults;
}

function misshapen(place: string, expected: string): Fault {
  return {
    code: "MIMIR_POD_INVALID",
    place,
    reason: `It is not ${expected}.`,
    remedy: "Check the manifest's indentation, or run `kubectl apply --dry-run=server` on it.",
  };
}
