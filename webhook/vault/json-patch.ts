import jsonPatch, { type Operation } from "fast-json-patch";
import { MimirError } from "../../base/errors.ts";
import { invalid, type Parser } from "../../base/values.ts";
import { listOf, quoted } from "../../base/words.ts";
import type { Findings } from "../findings.ts";
import { excesses, POD_LIMITS } from "../limits.ts";
import { hidesAgent } from "../pod/mount-paths.ts";
import { type Container, isObject } from "../pod/pod.ts";
import { shapeProblems } from "../pod/shape.ts";

/** The fields that a pod may patch. Any other would let it replace the administrator's agent or its plan. */
const PATCHABLE_FIELDS = [
  "resources",
  "securityContext",
  "env",
  "volumeMounts",
  "ports",
  "imagePullPolicy",
  "resizePolicy",
  "terminationMessagePolicy",
  "livenessProbe",
  "readinessProbe",
  "startupProbe",
];

/** Users patch these to tie Vault Agent's lifetime to the app's. A native sidecar does that, so they are dropped. */
const IGNORED_FIELDS = ["name", "lifecycle", "restartPolicy"];

// Variables that would replace the plan, load code into the agent, or change where it connects and whom it trusts.
const RESERVED_VARIABLE = /^(MIMIR_|NODE_|LD_|SSL_|OPENSSL_|GCONV_|GLIBC_)|^https?_proxy$/i;

// Far more than any real patch has. The `copy` operation is refused too, since each could double the container's size.
const MOST_OPERATIONS = 100;

const fieldOf = ({ path }: Operation): string => path.split("/")[1] ?? "";

export const parseJsonPatch: Parser<Operation[]> = (text, place) => {
  let patch: Operation[] | undefined;
  try {
    patch = JSON.parse(text);
  } catch {
    // Reported below, without the parser's message, which quotes the text.
  }
  const wellFormed = Array.isArray(patch) && patch.length <= MOST_OPERATIONS && patch.every(isOperation);
  if (patch === undefined || !wellFormed) {
    const reason = `It is not a JSON patch of up to ${MOST_OPERATIONS} add, replace, remove and test operations.`;
    throw invalid(place, reason, 'Write it as [{"op": "add", "path": "/env/-", "value": ...}].');
  }
  const [excess] = excesses(place, sizeOf(patch));
  if (excess) throw new MimirError(excess);
  const closed = patch.find((operation) => ![...PATCHABLE_FIELDS, ...IGNORED_FIELDS].includes(fieldOf(operation)));
  if (!closed) return patch;
  const reason = `It changes ${quoted(closed.path)}, which is the administrator's to decide.`;
  throw invalid(place, reason, `Patch only ${listOf(PATCHABLE_FIELDS)}.`, "MIMIR_PATCH_NOT_ALLOWED");
};

/** An operation's path adds to the depth of its value, so that many shallow ones cannot build a deep one. */
function sizeOf(patch: Operation[]): { patchValues: number; patchDepth: number } {
  let [patchValues, patchDepth] = [0, 0];
  const visit = (value: unknown, depth: number): void => {
    patchValues++;
    patchDepth = Math.max(patchDepth, depth);
    if (typeof value !== "object" || value === null || depth > POD_LIMITS.patchDepth.most) return;
    for (const child of Object.values(value)) visit(child, depth + 1);
  };
  for (const operation of patch) visit(operation, operation.path.split("/").length - 2);
  return { patchValues, patchDepth };
}

function isOperation(value: unknown): boolean {
  if (!isObject(value) || typeof value.path !== "string" || !value.path.startsWith("/")) return false;
  return value.op === "remove" || (["add", "replace", "test"].includes(value.op as string) && "value" in value);
}

/** The paths at which the patches add volume mounts. */
export function mountPathsIn(patches: (Operation[] | undefined)[]): string[] {
  return patches
    .flatMap((patch) => patch ?? [])
    .flatMap((operation) => (fieldOf(operation) === "volumeMounts" && "value" in operation ? operation.value : []))
    .flatMap((mount) => (typeof mount?.mountPath === "string" ? mount.mountPath : []));
}

/** The container as the patch leaves it, or as it was if the patch is refused. */
export function patched(container: Container, patch: Operation[], place: string, findings: Findings): Container {
  for (const field of new Set(patch.map(fieldOf).filter((each) => IGNORED_FIELDS.includes(each)))) {
    const reason = `Its change of /${field} is left out: ${container.name} starts before the app and ends after it.`;
    findings.warn({ code: "MIMIR_ANNOTATION_IGNORED", place, reason, remedy: "Remove that operation." });
  }
  const result = findings.attempt(() => {
    const draft: Container = jsonPatch.deepClone(container);
    for (const operation of patch.filter((each) => PATCHABLE_FIELDS.includes(fieldOf(each))))
      apply(draft, operation, place);
    const flaw = flawOf(container, draft);
    if (flaw) throw invalid(place, flaw, "Remove that operation.", "MIMIR_PATCH_NOT_ALLOWED");
    return draft;
  });
  return result ?? container;
}

function apply(draft: Container, operation: Operation, place: string): void {
  // vault-k8s's library lets `replace` set a field that is not there yet.
  const adds = operation.op === "replace" && !/\/(\d+|-)$/.test(operation.path);
  try {
    jsonPatch.applyOperation(draft, jsonPatch.deepClone(adds ? { ...operation, op: "add" } : operation), true);
  } catch {
    const reason = `Its ${operation.op} of ${quoted(operation.path)} does not fit ${draft.name}.`;
    throw invalid(place, reason, "See that container with `mimir inject`, and correct the path.");
  }
}

function flawOf(before: Container, after: Container): string | undefined {
  if (shapeProblems({ spec: { containers: [after] } }).length > 0) return "It leaves a field of the wrong shape.";
  const [[lostVariable], addedVariables] = difference(before.env, after.env);
  if (lostVariable) return `It changes the agent's variable ${lostVariable.name}.`;
  const variable = addedVariables.find(({ name }) => RESERVED_VARIABLE.test(name));
  if (variable) return `It sets ${variable.name}, which is the administrator's to set with --agent-env.`;
  const [[lostMount], addedMounts] = difference(before.volumeMounts, after.volumeMounts);
  if (lostMount) return `It changes the agent's mount at ${lostMount.mountPath}.`;
  const mount = addedMounts.find(({ mountPath }) => hidesAgent(mountPath));
  return mount && `Its mount at ${mount.mountPath} would hide the agent's own files.`;
}

/** The items that only `before` has, and those that only `after` has. */
function difference<Item>(before: Item[] | undefined, after: Item[] | undefined): [lost: Item[], added: Item[]] {
  const byText = (items: Item[] | undefined) => new Map(items?.map((item) => [JSON.stringify(item), item]));
  const [lost, added] = [byText(before), byText(after)];
  for (const text of lost.keys()) if (added.delete(text)) lost.delete(text);
  return [[...lost.values()], [...added.values()]];
}
