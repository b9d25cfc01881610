import type { Operation } from "fast-json-patch";
import { encodePlan, type PlanVariable } from "../agent/plan-transport.ts";
import type { Fault } from "../base/errors.ts";
import { type Annotations, nearMisses, readAnnotations } from "./annotations/read.ts";
import { PREFIX } from "./annotations/schema.ts";
import { conflictsOf } from "./conflicts.ts";
import { Findings } from "./findings.ts";
import { identityFor } from "./identity.ts";
import { type Injection, readInjection } from "./injection.ts";
import { blockedByMesh, bypassAnnotations } from "./mesh.ts";
import { containersFor } from "./patch/containers.ts";
import { missingParts, type Parts } from "./patch/missing-parts.ts";
import { VOLUMES, volumesFor } from "./patch/volumes.ts";
import { placeIn } from "./placement.ts";
import { isObject, type Pod, shapeProblems } from "./pod.ts";
import type { Policy } from "./policy.ts";

export type Verdict =
  | { outcome: "skipped"; warnings: Fault[] }
  | { outcome: "refused"; warnings: Fault[]; problems: Fault[] }
  | { outcome: "injected"; warnings: Fault[]; patch: Operation[]; injection: Injection };

/** Decides on a pod that is being created. It does no I/O and leaves `pod` as it is. */
export async function admit(pod: Pod, policy: Policy): Promise<Verdict> {
  const findings = new Findings();
  const { problems, warnings } = findings;
  const all = isObject(pod.metadata?.annotations) ? pod.metadata.annotations : {};
  const annotations = readAnnotations(all, findings);
  if (annotations.pod.inject === false) return { outcome: "skipped", warnings };
  warnings.push(...nearMisses(all));
  if (!annotations.given.includes("inject")) return withoutOptIn(annotations, findings);

  const misshapen = shapeProblems(pod);
  if (misshapen.length > 0) return { outcome: "refused", warnings, problems: [...problems, ...misshapen] };
  const injection = await readInjection(pod.spec, annotations, policy, findings);
  const parts = await partsFor(pod, injection, policy, findings);
  problems.push(...conflictsOf(pod.spec, parts));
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

async function partsFor(pod: Pod, injection: Injection, policy: Policy, findings: Findings): Promise<Parts> {
  const { spec } = pod;
  const { plan } = injection;
  const { index, targets } = placeIn(spec, injection, findings);
  const identity = identityFor(spec, targets, plan, findings);
  const planVariables = await encodePlan(plan);
  checkPlanSize(planVariables, findings);
  const mount = { name: VOLUMES.secrets, mountPath: plan.mountPath, readOnly: true };
  return {
    annotations: {
      [`${PREFIX}status`]: "injected",
      ...(injection.meshBypass && bypassAnnotations(pod, plan.store.address)),
    },
    volumes: volumesFor(injection),
    pullSecrets: policy.agentImagePullSecrets,
    mounts: new Map(targets.map(({ name }) => [name, [mount]])),
    injected: containersFor({ spec, injection, policy, identity, planVariables }),
    index,
    ownResources: injection.ownResources,
  };
}

// Two containers carry the plan, and etcd takes 1.5 MiB for the whole pod. All that 256 KiB of annotations can
// say fits.
const MAX_PLAN_KIB = 512;

function checkPlanSize(variables: PlanVariable[], findings: Findings): void {
  if (variables.reduce((sum, { value }) => sum + value.length, 0) <= MAX_PLAN_KIB * 1024) return;
  findings.refuse({
    code: "MIMIR_LIMIT",
    place: "metadata.annotations",
    reason: `Mimir's annotations come to over ${MAX_PLAN_KIB} KiB, even when compressed.`,
    remedy: `Move the templates to a ConfigMap, named by ${PREFIX}templates.`,
  });
}

function doubtsAbout(pod: Pod, { plan, templatesConfigMap, meshBypass }: Injection): Fault[] {
  const blocked = meshBypass ? undefined : blockedByMesh(pod, plan.store.address);
  const doubts = blocked ? [blocked] : [];
  if (plan.secrets.length + plan.templates.length === 0 && templatesConfigMap === undefined) {
    doubts.push({
      code: "MIMIR_NOTHING_ASKED",
      place: `${PREFIX}inject`,
      reason: "The pod asks for no secret.",
      remedy: "Add secrets, template-NAME or templates.",
    });
  }
  return doubts;
}
