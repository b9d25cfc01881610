import type { Node, Pair, Scalar } from "yaml";
import { positionIn } from "../../base/yaml-input.ts";
import { commentSurprise, tagSurprise, UNUSED_ANCHOR } from "../../base/yaml-surprises.ts";
import { PREFIX } from "../../webhook/annotations/schema.ts";
import { variantOf } from "../../webhook/vault/variants.ts";
import type { Finding } from "./findings.ts";
import { type ManifestObject, type ManifestPod, nameOf } from "./objects.ts";

// Values of free text. After any other, such as a role or a duration, a `#` can only start a comment.
const FREE_TEXT = /template-|command-|on-change|^spec\.(target\.templates|parameters)\./;

/** Warnings of annotations of ours from which YAML silently drops a part. kubectl does the same, so none is an error. */
export function annotationSurprises(pod: ManifestPod): Finding[] {
  const annotations = pod.manifest.document.getIn([...pod.podPath, "metadata", "annotations"], true);
  return entriesOf(pod, annotations)
    .filter(([key]) => key.startsWith(PREFIX) || variantOf(key))
    .flatMap(([key, node]) => surprisesIn(pod, node, key));
}

/** The same for all of a MimirSecret's or a class's `spec`. */
export const specSurprises = (object: ManifestObject): Finding[] =>
  surprisesIn(object, object.manifest.document.getIn([...object.path, "spec"], true), "spec");

function entriesOf({ manifest: { yaml } }: ManifestObject, node: unknown): [string, unknown][] {
  if (yaml.isSeq(node)) return Object.entries(node.items);
  return yaml.isMap(node) ? (node.items as Pair<Scalar>[]).map(({ key, value }) => [String(key.value), value]) : [];
}

function surprisesIn(object: ManifestObject, node: unknown, place: string): Finding[] {
  const { yaml, source, unusedAnchors } = object.manifest;
  if (!yaml.isScalar(node))
    return entriesOf(object, node).flatMap(([key, child]) => surprisesIn(object, child, `${place}.${key}`));
  const comment = FREE_TEXT.test(place) ? commentSurprise(node, source.text) : undefined;
  const [reason, remedy] = tagSurprise(node) ?? (unusedAnchors.has(node as Node) ? UNUSED_ANCHOR : comment) ?? [];
  if (!reason || !remedy) return [];
  const position = positionIn(source, node.range?.[0] ?? 0);
  return [{ severity: "warning", ...position, object: nameOf(object), code: "MIMIR_YAML", place, reason, remedy }];
}
