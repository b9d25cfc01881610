import { encodePlan, type PlanVariable } from "../../plan/encoding.ts";
import { type Plan, usesRuntimeVolume } from "../../plan/plan.ts";
import type { Injection } from "../annotations/injection.ts";
import { PREFIX } from "../annotations/schema.ts";
import type { Findings } from "../findings.ts";
import { AppEdits } from "../patch/app-edits.ts";
import { containersFor } from "../patch/containers.ts";
import type { PodAdditions } from "../patch/pod-additions.ts";
import { volumesFor } from "../patch/volumes.ts";
import { bypassAnnotations, bypassArguments } from "../pod/mesh-capture.ts";
import type { Pod } from "../pod/pod.ts";
import type { Policy } from "../policy.ts";
import { setUpEnvironment } from "./environment.ts";
import { withHealthProbes } from "./health-probes.ts";
import { MountConflicts } from "./mounts/mount-conflicts.ts";
import { mountFiles } from "./mounts/secrets-mounts.ts";
import { placementIn } from "./placement.ts";
import { setUpReload } from "./reload.ts";
import { fitResources } from "./resources.ts";
import { runAsFor } from "./run-as.ts";

/** Works out what to add to this pod, and completes the plan with the fields that depend on its containers. */
export async function fitToPod(
  pod: Pod,
  asked: Injection,
  policy: Policy,
  findings: Findings,
): Promise<{ additions: PodAdditions; injection: Injection }> {
  const { spec } = pod;
  const placement = placementIn(spec, asked, findings);
  const context = { spec, injection: asked, placement, policy, appEdits: new AppEdits(), findings };
  const ownFolder = mountFiles(context);
  const { readers, fileVariables, fileKeyRefs, launchers } = setUpEnvironment(context);
  const { restart, delay, signalled } = setUpReload(readers, context);
  const renewal = { ...asked.plan.renewal, overlap: asked.plan.renewal.overlap + delay };
  const plan: Plan = { ...asked.plan, fileKeyRefs, launchers, restart, renewal };
  const injection = { ...asked, plan };
  const volumes = volumesFor(injection, usesRuntimeVolume(plan));
  const mountConflicts = new MountConflicts(context, volumes);
  plan.mountPoints = mountConflicts.checkApps();
  const runAs = runAsFor(plan, signalled, context);
  const planVariables = await encodePlan(plan);
  checkPlanSize(planVariables, findings);
  const { injected, podRequests } = fitResources(
    containersFor({ spec, injection, policy, runAs, planVariables, ownFolder }),
    context,
  );
  const redirector = asked.meshBypass ? bypassArguments(pod, plan.store.address) : undefined;
  if (redirector) context.appEdits.edit(redirector.name, ["args"], redirector.args);
  const additions = {
    annotations: {
      [`${PREFIX}status`]: "injected",
      ...asked.vaultLayout?.annotations,
      ...(asked.meshBypass && bypassAnnotations(pod, plan.store.address)),
    },
    volumes,
    pullSecrets: policy.agentImagePullSecrets,
    appEdits: context.appEdits,
    injected: withHealthProbes(injected, context),
    index: placement.earlier.length,
    podRequests,
    fileVariables,
    shareProcesses: signalled !== undefined || asked.vaultLayout?.shareProcesses === true,
  };
  mountConflicts.checkInjected(additions.injected);
  return { additions, injection };
}

// Both injected containers carry the plan, and etcd caps a pod at 1.5 MiB. The 256 KiB allowed for annotations fit.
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
