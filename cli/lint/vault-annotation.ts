import type { Pod } from "../../webhook/pod/pod.ts";
import { annotationsOf } from "../../webhook/pod/workloads.ts";
import { VARIANTS } from "../../webhook/vault/variants.ts";

/** One of vault-k8s's annotations, under whichever prefix the pod has it. */
export function vaultAnnotation(pod: Pod, name: string): { key: string; value?: string } {
  const annotations = annotationsOf(pod);
  const key = VARIANTS.map(({ prefix }) => prefix + name).find((each) => each in annotations);
  return key === undefined ? { key: name } : { key, value: String(annotations[key]) };
}
