import { posix } from "node:path";
import { encodePlan, type PlanVariable } from "../../plan/encoding.ts";
import { type Plan, usesRuntimeVolume } from "../../plan/plan.ts";
import { RUNTIME_VOLUME } from "../../plan/runtime-volume.ts";
import type { Injection } from "../annotations/injection.ts";
import { PREFIX } from "../annotations/schema.ts";
import type { Findings } from "../findings.ts";
import { AppEdits } from "../patch/app-edits.ts";
import { containersFor } from "../patch/containers.ts";
import type { PodAdditions } from "../patch/pod-additions.ts";
import { VOLUMES, volumesFor } from "../patch/volumes.ts";
import { bypassAnnotations } from "../pod/mesh.ts";
import type { Pod } from "../pod/pod.ts";
import type { Policy } from "../policy.ts";
import type { FitContext } from "./context.ts";
import { setUpEnvironment } from "./environment.ts";
import { placementIn } from "./placement.ts";
import { setUpReload } from "./reload.ts";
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
  mountFiles(context);
  const { readers, fileKeyRefs, launchers } = setUpEnvironment(context);
  const { restart, delay, signalled } = setUpReload(readers, context);
  const renewal = { ...asked.plan.renewal, overlap: asked.plan.renewal.overlap + delay };
  const plan: Plan = { ...asked.plan, fileKeyRefs, launchers, restart, renewal };
  const injection = { ...asked, plan };
  const runAs = runAsFor(plan, signalled, context);
  const planVariables = await encodePlan(plan);
  checkPlanSize(planVariables, findings);
  const injected = containersFor({ spec, injection, policy, runAs, planVariables });
  const additions = {
    annotations: {
      [`${PREFIX}status`]: "injected",
      ...asked.vaultLayout?.annotations,
      ...(asked.meshBypass && bypassAnnotations(pod, plan.store.address)),
    },
    volumes: volumesFor(injection, usesRuntimeVolume(plan)),
    pullSecrets: policy.agentImagePullSecrets,
    appEdits: context.appEdits,
    injected: asked.vaultLayout?.applyJsonPatches(injected) ?? injected,
    index: placement.earlier.length,
    customResources: asked.customResources,
    shareProcesses: signalled !== undefined || asked.vaultLayout?.shareProcesses === true,
  };
  return { additions, injection };
}

function mountFiles({ injection: { plan, vaultLayout }, placement, appEdits, findings }: FitContext): void {
  const mounted = plan.files.flatMap(({ name, mount }) => (mount ? { name, mount } : []));
  const folders = vaultLayout?.folders ?? [{ name: VOLUMES.secrets, mountPath: plan.mountPath, readOnly: true }];
  for (const { name: container } of placement.targets) {
    for (const folder of folders) appEdits.mount(container, folder);
    for (const { name, mount } of mounted)
      appEdits.mountFromRuntimeVolume(container, RUNTIME_VOLUME.mount(name), mount);
  }
  const taken = [plan.mountPath, "/.mimir"];
  for (const { name, mount } of mounted) {
    const conflicting = taken.find((path) => overlap(path, mount));
    taken.push(mount);
    if (conflicting === undefined) continue;
    const reason = `${mount} overlaps ${conflicting}, which Mimir mounts too.`;
    findings.refuse({
      code: "MIMIR_MOUNT_CONFLICT",
      place: `${PREFIX}mount-${name}`,
      reason,
      remedy: "Choose another path.",
    });
  }
}

const overlap = (a: string, b: string): boolean =>
  [posix.relative(a, b), posix.relative(b, a)].some((way) => way.split("/")[0] !== "..");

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
