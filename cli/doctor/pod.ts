import { podTerms } from "../../agent/pod-terms.ts";
import { useTerms } from "../../base/terms.ts";
import { pathOf } from "../../kube/client.ts";
import type { Plan } from "../../plan/plan.ts";
import { inspectTemplate, type RequiredAccess } from "../../templates/inspect.ts";
import type { Verdict } from "../../webhook/admit.ts";
import { dialectOf } from "../../webhook/annotations/dialect.ts";
import { PREFIX } from "../../webhook/annotations/schema.ts";
import { VOLUMES } from "../../webhook/patch/volumes.ts";
import { hasOurAgent, type Pod } from "../../webhook/pod/pod.ts";
import { DEFAULT_POLICY } from "../../webhook/policy.ts";
import { checkConfigMap } from "../lint/config-maps.ts";
import { inlineSources, listedAccess } from "../lint/required-access.ts";
import type { Resource } from "../manifests/objects.ts";
import { admitOffline, NO_STORE } from "../manifests/offline.ts";
import { checkAgentConfigMap } from "./agent-config.ts";
import { AgentChecker } from "./agent-status.ts";
import { failed, failedWithFault, ok, type Result } from "./check.ts";
import type { Cluster } from "./cluster.ts";
import { fullName, type LivePod, planIn } from "./live-objects.ts";
import { checkStore } from "./login.ts";
import { checkMimirSecrets, mimirSecretsOf } from "./mimir-secrets.ts";
import { checkPodFit } from "./pod-fit.ts";
import type { Run } from "./scope.ts";
import { checkVolumesOf } from "./volumes.ts";
import { misplacedOnOwners } from "./workloads.ts";

export async function examinePod(run: Run, pod: LivePod): Promise<void> {
  const { runner, cluster, scope } = run;
  const misplaced = (await runner.attempt("annotations", () => misplacedOnOwners(cluster, pod))) ?? [];
  runner.add("annotations", ...misplaced);
  const plan = hasOurAgent(pod) ? await runner.attempt("injection", () => planIn(pod)) : undefined;
  if (plan)
    runner.add("injection", ok(`${fullName(pod)} has Mimir's agent, in ${plan.mode} mode.`), ...checkPodFit(pod, plan));
  if (hasOurAgent(pod)) {
    const warnings = await scope.events.in(scope.namespace);
    // The user asks why this pod has no secrets, so one that has not started fails at once.
    const results = await new AgentChecker(cluster, warnings, { ...scope, startTime: 0 }).check(pod);
    runner.add("agent", ...results, ...(results.every(({ status }) => status === "ok") ? [] : warnings.gaps));
  }
  if (plan) await examinePlan(run, pod, plan);
  const isServed = await examineOtherDeliveries(run, [pod]);
  if (!hasOurAgent(pod) && (!isServed || dialectOf(pod) || misplaced.length > 0))
    runner.add("injection", ...(await whyNotInjected(pod, fullName(pod), misplaced.length > 0)));
}

/** Checks the pod's templates, and its login and paths against the store. */
export async function examinePlan({ runner, cluster, trust }: Run, pod: LivePod, plan: Plan): Promise<void> {
  // A run tries the store as one pod at most, so its remedies can name that pod's annotations.
  useTerms(podTerms(plan));
  if (plan.agentConfig) {
    const { results = [], completed } =
      (await runner.attempt("templates", () => checkAgentConfigMap(cluster, pod, plan))) ?? {};
    runner.add("templates", ...results);
    const subject = { runner, cluster, pod, plan: completed?.plan ?? plan, trust };
    return void (await runner.attempt("login", () => checkStore(subject, completed?.needs ?? [])));
  }
  const needs = listedAccess(plan);
  for (const source of inlineSources(plan)) {
    await runner.attempt("templates", async () => needs.push(...(await inspectTemplate(source)).requiredAccess()));
  }
  await runner.run("templates", () => checkMountedTemplates(cluster, pod, plan, needs));
  await runner.attempt("login", () => checkStore({ runner, cluster, pod, plan, trust }, needs));
}

/** Checks the pods' CSI volumes, and the MimirSecrets behind their Secrets. Gives whether they have any. */
export async function examineOtherDeliveries({ runner, cluster, scope }: Run, pods: LivePod[]): Promise<boolean> {
  const volumes = await checkVolumesOf(cluster, pods, scope);
  runner.add("volumes", ...volumes);
  const resources = (await runner.attempt("mimirsecrets", () => mimirSecretsOf(cluster, pods))) ?? [];
  runner.add("mimirsecrets", ...(await checkMimirSecrets(resources, scope)));
  return volumes.length > 0 || resources.length > 0;
}

/** What a webhook with the default settings, and both dialects, would decide. */
export const admitByDefault = (pod: Pod): Promise<Verdict> =>
  admitOffline(pod, { ...DEFAULT_POLICY, storeAddress: NO_STORE, vaultAnnotations: true });

/** `subject` names the pod, or the workload whose template it is. */
export async function whyNotInjected(pod: Pod, subject: string, misplaced: boolean): Promise<Result[]> {
  const verdict = await admitByDefault(pod);
  const result = (reason: string, remedy: string): Result[] => [
    failed("MIMIR_NOT_INJECTED", `${subject} has no agent of Mimir's: ${reason}`, remedy),
  ];
  if (verdict.outcome === "skipped") {
    if (misplaced) return result("the annotations did not reach it.", "Move them, as said above.");
    if (verdict.warnings.length > 0) return verdict.warnings.map(failedWithFault);
    if (dialectOf(pod) === "vault") {
      const remedy = "To switch it, take its namespace away from vault-k8s, check agent-inject, and recreate it.";
      return result("vault-k8s has injected it, or it opts out.", remedy);
    }
    return result("it does not opt in.", `Add ${PREFIX}inject: "true" to its pod template.`);
  }
  const cause =
    dialectOf(pod) === "mimir"
      ? result("the webhook did not see it being created.", "Recreate it once the checks above pass.")
      : result("it has Vault's annotations.", "Set the chart's vaultAnnotations to true, and then recreate it.");
  return [...cause, ...(verdict.outcome === "refused" ? verdict.problems.map(failedWithFault) : [])];
}

/** Adds what the ConfigMap's templates ask for to `needs`. */
export async function checkMountedTemplates(
  cluster: Cluster,
  pod: LivePod,
  plan: Plan,
  needs: RequiredAccess[],
): Promise<Result[]> {
  if (plan.agentConfig) return (await checkAgentConfigMap(cluster, pod, plan)).results;
  const name = pod.spec.volumes?.find((volume) => volume.name === VOLUMES.templates)?.configMap?.name;
  if (name === undefined) return [];
  const { namespace } = pod.metadata;
  const path = pathOf("api/v1", "configmaps", namespace, name);
  const configMap = await cluster.find<Resource>(path, `get configmaps in ${namespace}`);
  if (!configMap) {
    const message = `The ConfigMap ${namespace}/${name} does not exist, so the pod cannot start.`;
    return [failed("MIMIR_NO_TEMPLATES", message, `Create it, or correct ${PREFIX}templates.`)];
  }
  const report = await checkConfigMap(configMap, plan.delimiters);
  needs.push(...report.needs);
  return report.problems.length > 0
    ? report.problems.map(failedWithFault)
    : [ok(`Those of the ConfigMap ${name} compile.`)];
}
