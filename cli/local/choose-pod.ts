import { describeFault, MimirError } from "../../base/errors.ts";
import { listOf } from "../../base/words.ts";
import { admit } from "../../webhook/admit.ts";
import { PREFIX } from "../../webhook/annotations/schema.ts";
import type { Injection } from "../../webhook/injection.ts";
import type { Pod } from "../../webhook/pod.ts";
import type { Policy } from "../../webhook/policy.ts";
import { podOf, type Resource } from "../manifest-pods.ts";

const nameOf = ({ kind, metadata }: Resource): string => `${kind}/${metadata?.name}`;

const isAnnotated = (pod: Pod | undefined): boolean =>
  Object.keys(pod?.metadata?.annotations ?? {}).some((key) => key.startsWith(PREFIX));

/** The one annotated pod among the resources, or the one called `name`. */
export function choosePod(resources: Resource[], name: string | undefined, place: string): Pod {
  const annotated = resources.filter((resource) => isAnnotated(podOf(resource)));
  const named = annotated.filter((resource) => [undefined, resource.metadata?.name, nameOf(resource)].includes(name));
  const pod = named.length === 1 ? podOf(named[0] as Resource) : undefined;
  if (pod) return pod;
  if (annotated.length > 0) {
    const reason = `It has ${listOf(annotated.map(nameOf))}.`;
    throw new MimirError({ code: "MIMIR_POD_AMBIGUOUS", place, reason, remedy: "Choose one with --name." });
  }
  const misplaced = resources.find((resource) => isAnnotated(resource as unknown as Pod));
  throw new MimirError({
    code: "MIMIR_NOT_OPTED_IN",
    place,
    reason: misplaced ? `The annotations are on ${nameOf(misplaced)} itself.` : "No pod in it has Mimir's annotations.",
    remedy: misplaced ? "Move them to its pod template's metadata." : `Add ${PREFIX}inject: "true" to a pod template.`,
  });
}

/** Admits the pod as the webhook would, printing its warnings. Rejects with every problem. */
export async function injectionFor(pod: Pod, policy: Policy): Promise<Injection> {
  const verdict = await admit(pod, policy);
  if (verdict.outcome === "skipped") {
    const fault = { place: `${PREFIX}inject`, reason: "It is missing or off.", remedy: 'Set it to "true".' };
    throw new MimirError({ code: "MIMIR_NOT_OPTED_IN", ...fault });
  }
  for (const warning of verdict.warnings) console.error(`Warning: ${describeFault(warning)}`);
  if (verdict.outcome === "refused") throw new AggregateError(verdict.problems.map((fault) => new MimirError(fault)));
  return verdict.injection;
}
