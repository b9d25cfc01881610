import { dialectOf } from "./annotations/dialect.ts";
import { type Injection, readInjection } from "./annotations/injection.ts";
import { type Annotations, notOptedIn, readAnnotations, warnOfNearMisses } from "./annotations/read.ts";
import { PREFIX } from "./annotations/schema.ts";
import { Findings } from "./findings.ts";
import type { Pod } from "./pod/pod.ts";
import { annotationsOf } from "./pod/workloads.ts";
import type { Policy } from "./policy.ts";
import { readVaultInjection } from "./vault/injection.ts";
import { checkOneDialect, wantsInjection } from "./vault/opt-in.ts";

type OptIn = "skipped" | "refused" | { readInjection(): Promise<Injection> };

/** Whether the pod asks for injection. If it does, gives the reader for its annotations: Mimir's or vault-k8s's. */
export function checkOptIn(pod: Pod, policy: Policy, findings: Findings): OptIn {
  if (policy.vaultAnnotations && dialectOf(pod) === "vault") {
    if (wantsInjection(pod, findings)) return { readInjection: () => readVaultInjection(pod, policy, findings) };
    return findings.problems.length > 0 ? "refused" : "skipped";
  }
  const annotations = readAnnotations(annotationsOf(pod), findings);
  if (annotations.pod.inject === false) return "skipped";
  warnOfNearMisses(annotationsOf(pod), findings);
  if (!annotations.given.includes("inject")) return withoutOptIn(annotations, findings);
  if (policy.vaultAnnotations) checkOneDialect(pod, findings);
  return { readInjection: () => readInjection(pod.spec, annotations, policy, findings) };
}

/** Whether the pod plainly wants no injection. This reads no annotation but the one that opts in. */
export function staysOut(pod: Pod, { vaultAnnotations }: Pick<Policy, "vaultAnnotations">): boolean {
  const dialect = dialectOf(pod);
  if (dialect !== "mimir") return !(dialect && vaultAnnotations && wantsInjection(pod, new Findings()));
  const key = `${PREFIX}inject`;
  return readAnnotations({ [key]: annotationsOf(pod)[key] }, new Findings()).pod.inject === false;
}

/** An unknown annotation may be a misspelt `inject`, so the pod is refused instead of starting with no secrets. */
function withoutOptIn({ given }: Annotations, findings: Findings): OptIn {
  if (findings.hasProblem("MIMIR_ANNOTATION_UNKNOWN")) return "refused";
  if (given.some((name) => name !== "status")) findings.warn(notOptedIn(`${PREFIX}inject`));
  return "skipped";
}
