// A webhook that decodes the pod into the types of an older Kubernetes, and diffs what it encodes again, removes every
// field that those types lack. Mimir is then called a second time, and puts its fields back.
import type { Fault } from "../../base/errors.ts";
import { listOf } from "../../base/words.ts";
import type { Findings } from "../findings.ts";
import { isBookkeeping, recordedFiles } from "../patch/file-key-refs.ts";
import type { PodAdditions } from "../patch/pod-additions.ts";
import { type Container, hasOurAgent, isEmptied, isObject, type Pod } from "../pod/pod.ts";
import { containersOf } from "../pod/resources.ts";

export const OLD_WEBHOOK_REMEDY =
  "Upgrade that webhook, give it reinvocationPolicy: Never, or keep these pods from it with its objectSelector.";

/**
 * Says what a second call restores, and refuses what it cannot. There is no third call, and the API server rejects a
 * pod that is damaged again before any validating webhook sees it. So this warning is all that explains that refusal.
 */
export function reportDroppedFields(pod: Pod, { injected }: PodAdditions, findings: Findings): void {
  if (!hasOurAgent(pod)) return;
  const dropped = new Set<string>(injected.flatMap((wanted) => restartFieldsLost(pod, wanted)));
  const recorded = recordedFiles(pod.spec);
  for (const { name: container, env } of containersOf(pod.spec)) {
    for (const variable of (env ?? []).filter((each) => isEmptied(each) && !isBookkeeping(each))) {
      if (recorded.get(container)?.has(variable.name)) dropped.add("fileKeyRef");
      else if (isObject(variable.valueFrom)) findings.refuse(lost(container, variable.name));
    }
  }
  if (dropped.size === 0) return;
  findings.warn({
    code: "MIMIR_FIELD_DROPPED",
    place: "spec",
    reason:
      `Another webhook, too old to know ${listOf([...dropped])}, removed what Mimir had set. Mimir has put it back, ` +
      "but cannot if that webhook is called again, and the pod is then refused or its restart does not work.",
    remedy: OLD_WEBHOOK_REMEDY,
  });
}

function restartFieldsLost({ spec }: Pod, wanted: Container): string[] {
  const had = spec.initContainers?.find(({ name }) => name === wanted.name) ?? wanted;
  return (["restartPolicy", "restartPolicyRules"] as const).filter((field) => wanted[field] && !had[field]);
}

const lost = (container: string, name: string): Fault => ({
  code: "MIMIR_FIELD_DROPPED",
  place: `container ${container}: env ${name}`,
  reason: "Its valueFrom is empty, as when an older webhook removes fileKeyRef, and Mimir has no record of it.",
  remedy: "Write the variable as mimir:PATH#KEY again, or upgrade that webhook.",
});
