import type { Operation } from "fast-json-patch";
import type { Fault } from "../base/errors.ts";
import type { Injection } from "./annotations/injection.ts";
import { PREFIX } from "./annotations/schema.ts";
import { Findings } from "./findings.ts";
import { conflictsOf } from "./fit/conflicts.ts";
import { reportDroppedFields } from "./fit/dropped-fields.ts";
import { fitToPod } from "./fit/fit-to-pod.ts";
import { checkOptIn, staysOut } from "./opt-in.ts";
import { patchFor } from "./patch/pod-additions.ts";
import { meshWarnings } from "./pod/mesh-warnings.ts";
import type { Pod } from "./pod/pod.ts";
import { shapeProblems } from "./pod/shape.ts";
import { annotationsFit, specFits } from "./pod-size.ts";
import type { Policy } from "./policy.ts";

export type Verdict =
  | { outcome: "skipped"; warnings: Fault[] }
  | { outcome: "refused"; warnings: Fault[]; problems: Fault[] }
  | { outcome: "injected"; warnings: Fault[]; notes: Fault[]; patch: Operation[]; injection: Injection };

/** Decides on a pod that is being created. It does no I/O and leaves `pod` as it is. */
export async function admit(pod: Pod, policy: Policy, findings = new Findings()): Promise<Verdict> {
  const { problems, warnings } = findings;
  const refused: Verdict = { outcome: "refused", warnings, problems };
  const skipped: Verdict = { outcome: "skipped", warnings };
  const refuses = (faults: Fault[]): boolean => {
    for (const fault of faults) findings.refuse(fault);
    return faults.length > 0;
  };
  // The commands go on past a limit, to report the pod's other problems too.
  const goesOn = findings.isExhaustive;

  if (!annotationsFit(pod, findings)) {
    if (staysOut(pod, policy)) return skipped;
    if (!goesOn) return refused;
  }
  const optIn = checkOptIn(pod, policy, findings);
  if (optIn === "skipped") return skipped;
  if (optIn === "refused" || refuses(shapeProblems(pod))) return refused;
  if (!specFits(pod.spec, findings) && !goesOn) return refused;

  const asked = await optIn.readInjection();
  const { additions, injection } = await fitToPod(pod, asked, policy, findings);
  refuses(conflictsOf(pod.spec, additions, injection.vaultLayout));
  reportDroppedFields(pod, additions, findings);
  if (problems.length > 0) return refused;

  const { operations, draft } = patchFor(pod, additions);
  for (const warning of warningsAbout(draft, injection)) findings.warn(warning);
  return { outcome: "injected", warnings, notes: findings.notes, patch: operations, injection };
}

function warningsAbout(injected: Pod, { plan, templatesConfigMap, vaultLayout }: Injection): Fault[] {
  const warnings = meshWarnings(injected, plan);
  if (vaultLayout) return warnings;
  const variables = [...(plan.fileKeyRefs ?? []), ...(plan.launchers ?? []).flatMap((launcher) => launcher.variables)];
  if (plan.secrets.length + plan.templates.length + variables.length === 0 && templatesConfigMap === undefined) {
    warnings.push({
      code: "MIMIR_NOTHING_ASKED",
      place: `${PREFIX}inject`,
      reason: "The pod asks for no secret.",
      remedy: "Add secrets, template-NAME or templates, or a variable with the value mimir:PATH#KEY.",
    });
  }
  return warnings;
}
