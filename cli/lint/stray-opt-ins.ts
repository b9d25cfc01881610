import { dialectOf } from "../../webhook/annotations/dialect.ts";
import { PREFIX } from "../../webhook/annotations/schema.ts";
import { GO_TRUE } from "../../webhook/vault/values.ts";
import { optInOf } from "../../webhook/vault/variants.ts";
import { type Finding, findingAt } from "../manifests/findings.ts";
import type { Path } from "../manifests/manifest.ts";
import { anyWorkloadOf, type ManifestObject } from "../manifests/objects.ts";

/** Finds an `inject` key where admission never looks, as after wrong indentation. Nothing else would report it. */
export function strayOptIns(object: ManifestObject): Finding[] {
  const workload = anyWorkloadOf(object.kind, object.resource);
  const proper = `${workload?.templatePath ? `${workload.templatePath}.` : ""}metadata.annotations`;
  const seen = workload ? [proper, ...workload.outer.map(({ path }) => `${path}.annotations`)] : [];
  // If the pod template has its annotations, a label of the same name elsewhere does no harm.
  if (workload && dialectOf(workload.template)) return [];
  const strays = optInsBelow(object.resource, []).filter((path) => !seen.includes(path.slice(0, -1).join(".")));
  return strays.map((path) => {
    const [place, where] = [String(path.at(-1)), path.slice(0, -1).join(".") || "the object itself"];
    const at = [...object.path, ...path];
    if (workload) {
      const [reason, remedy] = [`It is in ${where}, where it has no effect.`, `Move it to ${proper}.`];
      return findingAt(object, at, "error", { code: "MIMIR_ANNOTATION_MISPLACED", place, reason, remedy });
    }
    return findingAt(object, at, "warning", {
      code: "MIMIR_NOT_A_WORKLOAD",
      place,
      reason: `It is in ${where} of something that is not a known workload, so nothing was checked.`,
      remedy: "Check the kind. If an operator or a chart makes the pods, lint what it makes.",
    });
  });
}

/** Whether vault-k8s's opt-in is on anywhere in the object, be it in the wrong place. */
export function hasVaultOptIn({ resource }: ManifestObject): boolean {
  return optInsBelow(resource, []).some((path) => {
    const value = path.reduce<unknown>((parent, key) => (parent as Record<string, unknown>)[key], resource);
    return path.at(-1) !== `${PREFIX}inject` && GO_TRUE.test(String(value));
  });
}

function optInsBelow(value: unknown, path: Path): Path[] {
  if (typeof value !== "object" || value === null) return [];
  return Object.entries(value).flatMap(([key, item]) => {
    if (key === `${PREFIX}inject` || optInOf({ [key]: item })) return [[...path, key]];
    return optInsBelow(item, [...path, Array.isArray(value) ? Number(key) : key]);
  });
}
