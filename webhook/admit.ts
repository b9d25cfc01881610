import type { Operation } from "fast-json-patch";
import type { Fault } from "../base/errors.ts";
import { dialectOf } from "./annotations/dialect.ts";
import { type Injection, readInjection } from "./annotations/injection.ts";
import { type Annotations, nearMisses, readAnnotations } from "./annotations/read.ts";
import { PREFIX } from "./annotations/schema.ts";
import { Findings } from "./findings.ts";
import { conflictsOf } from "./fit/conflicts.ts";
import { partsFor } from "./fit/fit-to-pod.ts";
import { missingParts } from "./patch/missing-parts.ts";
import { blockedByMesh } from "./pod/mesh.ts";
import { type Pod, shapeProblems } from "./pod/pod.ts";
import { annotationsOf } from "./pod/workloads.ts";
import type { Policy } from "./policy.ts";
import { readVaultInjection } from "./vault/injection.ts";
import { checkOneDialect, wantsInjection } from "./vault/opt-in.ts";

export type Verdict =
  | { outcome: "skipped"; warnings: Fault[] }
  | { outcome: "refused"; warnings: Fault[]; problems: Fault[] }
  | { outcome: "injected"; warnings: Fault[]; patch: Operation[]; injection: Injection };

/** Decides on a pod that is being created. It does no I/O and leaves `pod` as it is. */
export async function admit(pod: Pod, policy: Policy): Promise<Verdict> {
  const findings = new Findings();
  const { warnings } = findings;
  const all = annotationsOf(pod);
  if (policy.vaultAnnotations && dialectOf(pod) === "vault") return admitVault(pod, policy, findings);
  const annotations = readAnnotations(all, findings);
  if (annotations.pod.inject === false) return { outcome: "skipped", warnings };
  warnings.push(...nearMisses(all));
  if (!annotations.given.includes("inject")) return withoutOptIn(annotations, findings);
  if (policy.vaultAnnotations) checkOneDialect(pod, findings);
  return injectInto(pod, () => readInjection(pod.spec, annotations, policy, findings), policy, findings);
}

function admitVault(pod: Pod, policy: Policy, findings: Findings): Promise<Verdict> | Verdict {
  const { problems, warnings } = findings;
  if (wantsInjection(pod, findings))
    return injectInto(pod, () => readVaultInjection(pod, policy, findings), policy, findings);
  return problems.length > 0 ? { outcome: "refused", warnings, problems } : { outcome: "skipped", warnings };
}

async function injectInto(
  pod: Pod,
  read: () => Promise<Injection>,
  policy: Policy,
  findings: Findings,
): Promise<Verdict> {
  const { problems, warnings } = findings;
  const misshapen = shapeProblems(pod);
  if (misshapen.length > 0) return { outcome: "refused", warnings, problems: [...problems, ...misshapen] };
  const { parts, injection } = await partsFor(pod, await read(), policy, findings);
  problems.push(...conflictsOf(pod.spec, parts, injection.layout));
  if (problems.length > 0) return { outcome: "refused", warnings, problems };
  warnings.push(...doubtsAbout(pod, injection));
  return { outcome: "injected", warnings, patch: missingParts(pod, parts), injection };
}

/** A misspelt `inject` is refused like any unknown name, since the pod would otherwise start with no secrets. */
function withoutOptIn({ given }: Annotations, { problems, warnings }: Findings): Verdict {
  if (problems.some(({ code }) => code === "MIMIR_ANNOTATION_UNKNOWN"))
    return { outcome: "refused", warnings, problems };
  if (given.some((name) => name !== "status")) {
    warnings.push({
      code: "MIMIR_NOT_OPTED_IN",
      place: `${PREFIX}inject`,
      reason: "It is missing, so the pod gets no secrets.",
      remedy: 'Set it to "true".',
    });
  }
  return { outcome: "skipped", warnings };
}

function doubtsAbout(pod: Pod, { plan, templatesConfigMap, meshBypass, layout }: Injection): Fault[] {
  const blocked = meshBypass ? undefined : blockedByMesh(pod, plan.store.address);
  const doubts = blocked ? [blocked] : [];
  if (layout) return doubts;
  const variables = [...(plan.fileKeyRefs ?? []), ...(plan.launchers ?? []).flatMap((launcher) => launcher.variables)];
  if (plan.secrets.length + plan.templates.length + variables.length === 0 && templatesConfigMap === undefined) {
    doubts.push({
      code: "MIMIR_NOTHING_ASKED",
      place: `${PREFIX}inject`,
      reason: "The pod asks for no secret.",
      remedy: "Add secrets, template-NAME or templates, or a variable with the value mimir:PATH#KEY.",
    });
  }
  return doubts;
}
