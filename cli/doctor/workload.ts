import type { V1LabelSelector } from "@kubernetes/client-node";
import { counted } from "../../base/words.ts";
import { pathOf } from "../../kube/client.ts";
import { hasEnded } from "../../kube/pods.ts";
import { dialectOf } from "../../webhook/annotations/dialect.ts";
import { lacksAgent } from "../../webhook/audit.ts";
import { hasOurAgent, type Pod } from "../../webhook/pod/pod.ts";
import { anyWorkloadOf } from "../manifests/objects.ts";
import { failed, ok, type Result, skipped, warningOfFault } from "./check.ts";
import { ApiRefusal, type Cluster } from "./cluster.ts";
import { fullName, isReady, type LivePod, type LiveWorkload, planIn } from "./live-objects.ts";
import { admitByDefault, checkMountedTemplates, examineOtherDeliveries, examinePlan, whyNotInjected } from "./pod.ts";
import { checkPods, listPods } from "./pods.ts";
import { dryRunOf } from "./probe.ts";
import { ageOf } from "./reported.ts";
import type { Run } from "./scope.ts";
import { explainRefusal, lacksPods, misplacedOn, refusedPodsOf, WORKLOAD_APIS } from "./workloads.ts";

/** How many of a CronJob's Jobs are looked at, newest first. */
const MOST_JOBS = 5;

export async function examineWorkload(run: Run, kind: string, workload: LiveWorkload): Promise<void> {
  const { runner, cluster } = run;
  const subject = `${kind} ${fullName(workload)}`;
  const template = anyWorkloadOf(kind, workload)?.template as Pod;
  const misplaced = misplacedOn(kind, workload, true);
  runner.add("annotations", ...misplaced);
  const makers = (await runner.attempt("workloads", () => makersOf(cluster, kind, workload))) ?? [];
  const refusals = await refusalsOf(run, kind === "CronJob" ? "Job" : kind, makers);
  runner.add("workloads", ...refusals);
  const pods = await runner.attempt("pods", () => podsOf(cluster, makers));
  if (pods) await examinePods(run, subject, pods);
  // The template, as a pod that has no uid and no status.
  const { name, namespace } = workload.metadata;
  const standIn = { metadata: { ...template.metadata, name, namespace }, spec: template.spec } as LivePod;
  const running = pods?.filter((pod) => !hasEnded(pod)) ?? [];
  const isServed = await examineOtherDeliveries(run, running.length > 0 ? running : [standIn]);
  if (!lacksAgent(template, true) && !hasOurAgent(template)) {
    if (!isServed || dialectOf(template) || misplaced.length > 0)
      runner.add("injection", ...(await whyNotInjected(template, `The ${subject}`, misplaced.length > 0)));
  } else if (!running.some(hasOurAgent) && !refusals.some(({ status }) => status === "failed")) {
    await examineTemplate(run, subject, withClaims(standIn, workload));
  }
}

/** The workload itself or, for a CronJob, its latest Jobs. */
async function makersOf(cluster: Cluster, kind: string, workload: LiveWorkload): Promise<LiveWorkload[]> {
  if (kind !== "CronJob") return [workload];
  const { namespace, uid } = workload.metadata;
  const jobs: LiveWorkload[] = [];
  const visit = (job: LiveWorkload): void => {
    if (job.metadata.ownerReferences?.some((owner) => owner.uid === uid)) jobs.push(job);
  };
  await cluster.list(pathOf(WORKLOAD_APIS.Job, "jobs", namespace), {}, visit, `list jobs in ${namespace}`);
  return jobs.sort(newestFirst).slice(0, MOST_JOBS);
}

const newestFirst = (a: LiveWorkload | LivePod, b: LiveWorkload | LivePod): number =>
  ageOf(a.metadata.creationTimestamp) - ageOf(b.metadata.creationTimestamp);

async function refusalsOf({ scope }: Run, kind: string, makers: LiveWorkload[]): Promise<Result[]> {
  const short = makers.filter((maker) => lacksPods(kind, maker));
  if (short.length === 0) return [];
  const warnings = await scope.events.in(scope.namespace);
  return [...short.flatMap((maker) => refusedPodsOf(kind, maker, warnings)), ...warnings.gaps];
}

function selectorText({ matchLabels = {}, matchExpressions = [] }: V1LabelSelector = {}): string {
  const expressions = matchExpressions.map(({ key, operator, values }) =>
    values?.length ? `${key} ${operator.toLowerCase()} (${values})` : `${operator === "Exists" ? "" : "!"}${key}`,
  );
  return [...Object.entries(matchLabels).map((label) => label.join("=")), ...expressions].join(",");
}

async function podsOf(cluster: Cluster, makers: LiveWorkload[]): Promise<LivePod[]> {
  const pods: LivePod[][] = [];
  for (const { metadata, spec } of makers) {
    const where = { namespace: metadata.namespace, labelSelector: selectorText(spec?.selector) };
    // Selectors may overlap. A Deployment's pods belong to its ReplicaSets, which are named after it.
    const isOwn = (pod: LivePod): boolean =>
      (pod.metadata.ownerReferences ?? []).some(
        ({ uid, kind, name }) =>
          uid === metadata.uid || (kind === "ReplicaSet" && name.replace(/-\w+$/, "") === metadata.name),
      );
    pods.push(await listPods(cluster, where, isOwn));
  }
  return pods.flat();
}

/** Every pod's agent is judged. The store is tried as one pod: the newest, and one that is not ready if there is one. */
async function examinePods(run: Run, subject: string, pods: LivePod[]): Promise<void> {
  const { runner, cluster, scope } = run;
  await runner.run("pods", () => checkPods(cluster, scope, pods));
  const injected = pods.filter((pod) => hasOurAgent(pod) && !hasEnded(pod)).sort(newestFirst);
  const chosen = injected.find((pod) => !isReady(pod)) ?? injected[0];
  const plan = chosen && (await runner.attempt("injection", () => planIn(chosen)));
  if (!chosen || !plan) return;
  const count = `${counted(injected.length, "pod")} of the ${subject} ${injected.length === 1 ? "has" : "have"} Mimir's agent.`;
  runner.add("injection", ok(`${count} The checks below are of ${chosen.metadata.name}, in ${plan.mode} mode.`));
  await examinePlan(run, chosen, plan);
}

/** A StatefulSet's controller adds a volume for each claim, without which the template's mounts are not valid. */
function withClaims(pod: LivePod, { spec }: LiveWorkload): LivePod {
  const claims = (spec?.volumeClaimTemplates ?? []).map(({ metadata: { name } }) => {
    return { name, persistentVolumeClaim: { claimName: name } };
  });
  const own = (pod.spec.volumes ?? []).filter(({ name }) => !claims.some((claim) => claim.name === name));
  return { ...pod, spec: { ...pod.spec, volumes: [...own, ...claims] } };
}

/** For a workload that has no pod with an agent: what admission would do with one. */
async function examineTemplate({ runner, cluster }: Run, subject: string, template: LivePod): Promise<void> {
  const { namespace } = template.metadata;
  const pod = await runner.attempt("injection", () =>
    dryRunOf(cluster, namespace, template).catch(async (error: unknown) => {
      if (!(error instanceof ApiRefusal) || !error.status) throw error;
      if (!error.forbidden) return void runner.add("injection", ...explainRefusal(error.serverMessage, subject));
      runner.add("injection", ...(await offlineProblems(template)));
      throw error;
    }),
  );
  const plan = pod && (await runner.attempt("injection", () => planIn(pod)));
  if (pod && !hasOurAgent(pod)) {
    const remedy = "Check that its namespace is not exempt and, for Vault's annotations, the chart's vaultAnnotations.";
    runner.add("injection", failed("MIMIR_NOT_INJECTED", `A dry run of a pod of the ${subject} got no agent.`, remedy));
  }
  if (plan) {
    runner.add("injection", ok(`A dry run of a pod of the ${subject} was injected, in ${plan.mode} mode.`));
    await runner.run("templates", () => checkMountedTemplates(cluster, { ...template, spec: pod.spec }, plan, []));
  }
  const message = `No pod of the ${subject} was found at work with an agent, so none was asked, and neither login nor secrets were tried.`;
  runner.add("agent", skipped(message, "Run this again while it has one, or try its manifest with `mimir run`."));
}

/** They are warnings, since the administrator's settings may allow what the default ones do not. */
async function offlineProblems(template: Pod): Promise<Result[]> {
  const verdict = await admitByDefault(template);
  return verdict.outcome === "refused" ? verdict.problems.map(warningOfFault) : [];
}
