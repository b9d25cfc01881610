import { describeFault, MimirError } from "../../base/errors.ts";
import { listOf } from "../../base/words.ts";
import { dialectOf } from "../../webhook/annotations/dialect.ts";
import type { Injection } from "../../webhook/annotations/injection.ts";
import { PREFIX } from "../../webhook/annotations/schema.ts";
import type { Pod } from "../../webhook/pod/pod.ts";
import type { Policy } from "../../webhook/policy.ts";
import { misplacedAnnotations } from "../../webhook/validate.ts";
import { asTyped } from "../manifests/findings.ts";
import { type ManifestPod, nameOf } from "../manifests/objects.ts";
import { admitOffline } from "../manifests/offline.ts";
import { annotationSurprises } from "../manifests/surprises.ts";
import { printNote } from "../output.ts";

const isAnnotated = ({ workload }: ManifestPod): boolean => dialectOf(workload.template) !== undefined;

/** The one annotated pod, or the one called `name`. */
export function choosePod(pods: ManifestPod[], name: string | undefined, place: string): ManifestPod {
  const annotated = pods.filter(isAnnotated);
  const [only, ...more] = annotated.filter((pod) =>
    [undefined, pod.resource.metadata?.name, nameOf(pod)].includes(name),
  );
  if (only && more.length === 0) return only;
  if (annotated.length > 0) {
    const reason = `It has ${listOf(annotated.map(nameOf))}.`;
    throw new MimirError({ code: "MIMIR_POD_AMBIGUOUS", place, reason, remedy: "Choose one with --name." });
  }
  const owner = pods.find(({ workload }) => misplacedAnnotations(workload, { vaultAnnotations: true }).length > 0);
  throw new MimirError({
    code: "MIMIR_NOT_OPTED_IN",
    place,
    reason: owner ? `The annotations are on ${nameOf(owner)} itself.` : "No pod in it has Mimir's annotations.",
    remedy: owner ? "Move them to its pod template's metadata." : `Add ${PREFIX}inject: "true" to a pod template.`,
  });
}

/** Admits `pod` as the webhook would, printing its warnings. Rejects with every problem. `typed` is its manifest. */
export async function injectionFor(pod: Pod, typed: ManifestPod, policy: Policy): Promise<Injection> {
  const verdict = await admitOffline(pod, policy);
  for (const warning of [...verdict.warnings, ...annotationSurprises(typed)])
    printNote(`Warning: ${describeFault(warning)}`);
  if (verdict.outcome === "skipped") {
    const fault = { place: `${PREFIX}inject`, reason: "It is missing or off.", remedy: 'Set it to "true".' };
    throw new MimirError({ code: "MIMIR_NOT_OPTED_IN", ...fault });
  }
  if (verdict.outcome === "refused")
    throw new AggregateError(verdict.problems.map((fault) => new MimirError(asTyped(typed, fault))));
  return verdict.injection;
}
