import { counted, listOf } from "../../base/words.ts";
import { pathOf, type Resource } from "../../kube/client.ts";
import { lacksAgent } from "../../webhook/audit.ts";
import { misplacedAnnotations } from "../../webhook/validate.ts";
import { anyWorkloadOf } from "../manifests/objects.ts";
import { failed, ok, type Result, unlessRefused } from "./check.ts";
import type { Cluster } from "./cluster.ts";
import type { Warnings } from "./events.ts";
import { fullName, isTrue, type LiveWorkload, scopeOf } from "./live-objects.ts";
import { droppedFieldIn } from "./pod-fit.ts";
import { cut, excerpt } from "./reported.ts";
import { type Survey, shortened } from "./scope.ts";

/** The kinds that make pods, with their API paths. */
export const WORKLOAD_APIS = {
  Deployment: "apis/apps/v1",
  StatefulSet: "apis/apps/v1",
  DaemonSet: "apis/apps/v1",
  ReplicaSet: "apis/apps/v1",
  CronJob: "apis/batch/v1",
  Job: "apis/batch/v1",
};

export const plural = (kind: string): string => `${kind.toLowerCase()}${kind.endsWith("s") ? "es" : "s"}`;

/** Whether a person wrote it. A Deployment's ReplicaSets and a CronJob's Jobs only copy their owner's template. */
export const isOriginal = (kind: string, { metadata, spec }: LiveWorkload): boolean =>
  !metadata.ownerReferences?.some((owner) => Object.hasOwn(WORKLOAD_APIS, owner.kind)) &&
  // Other controllers keep their old revisions as empty ReplicaSets too.
  !(kind === "ReplicaSet" && spec?.replicas === 0);

/** Visits every workload. In one namespace, it goes on past a kind that it cannot list, and gives the reasons. */
export async function eachWorkload(
  cluster: Cluster,
  namespace: string | undefined,
  visit: (kind: string, workload: LiveWorkload) => void,
): Promise<Result[]> {
  const gaps: Result[] = [];
  for (const [kind, prefix] of Object.entries(WORKLOAD_APIS)) {
    const [path, label] = [pathOf(prefix, plural(kind), namespace), `list ${plural(kind)} ${scopeOf(namespace)}`];
    const listing = cluster.list(path, {}, (workload: LiveWorkload) => visit(kind, workload), label);
    await (namespace ? unlessRefused(listing, gaps) : listing);
  }
  return gaps;
}

export const surveyWorkloads: Survey = async (cluster, { namespace, vaultAnnotations = false, events }) => {
  const results: Result[] = [];
  const short: [kind: string, workload: LiveWorkload][] = [];
  let count = 0;
  const unlisted = await eachWorkload(cluster, namespace, (kind, workload) => {
    const original = isOriginal(kind, workload);
    if (original) count++;
    if (original) results.push(...misplacedOn(kind, workload, vaultAnnotations));
    if ((original || kind === "Job") && lacksPods(kind, workload)) short.push([kind, workload]);
  });
  const warnings = short.length > 0 ? await events.in(namespace) : undefined;
  for (const [kind, workload] of short) results.push(...refusedPodsOf(kind, workload, warnings as Warnings));
  const gaps = [...unlisted, ...(warnings?.gaps ?? [])];
  if (results.length > 0 || (count === 0 && gaps.length > 0)) return [...shortened(results), ...gaps];
  if (count === 0) return [ok(`There is no workload ${scopeOf(namespace)}.`)];
  const refusals = warnings?.gaps.length ? "" : ", or opts in and has its pods refused";
  return [
    ok(`Of ${counted(count, "workload")} ${scopeOf(namespace)}, none has misplaced annotations${refusals}.`),
    ...gaps,
  ];
};

export function misplacedOn(kind: string, object: LiveWorkload, vaultAnnotations: boolean): Result[] {
  const workload = anyWorkloadOf(kind, object);
  const faults = workload ? misplacedAnnotations(workload, { vaultAnnotations }) : [];
  if (!workload || faults.length === 0) return [];
  const names = listOf(faults.map(({ place }) => place));
  const message = `The ${kind} ${fullName(object)} has ${names} outside its pod template, where pods do not get them.`;
  return [failed("MIMIR_ANNOTATION_MISPLACED", message, `Move them to ${workload.templatePath}.metadata.annotations.`)];
}

/** Whether its controller is trying to make a pod. An Event outlives its cause, so it counts only then. */
export function lacksPods(kind: string, { spec = {}, status = {} }: LiveWorkload): boolean {
  const { replicas = 0, readyReplicas = 0, active = 0, succeeded = 0 } = status;
  const awaitsReadiness = spec.podManagementPolicy !== "Parallel" && readyReplicas < replicas;
  if (kind === "StatefulSet") return replicas < (spec.replicas ?? 1) && !awaitsReadiness;
  if (kind === "DaemonSet") return (status.currentNumberScheduled ?? 0) < (status.desiredNumberScheduled ?? 1);
  if (kind !== "Job") return isTrue(status.conditions, "ReplicaFailure") !== undefined;
  const isOver = spec.suspend || ["Complete", "Failed"].some((type) => isTrue(status.conditions, type));
  return !isOver && Number(active) < Math.min(spec.parallelism ?? 1, (spec.completions ?? Infinity) - succeeded);
}

/** A Deployment and a ReplicaSet have the API server's refusal in their status. The other kinds have it in an Event. */
export function refusedPodsOf(kind: string, object: LiveWorkload, warnings: Warnings): Result[] {
  const event = warnings.about(object).find((each) => each.reason === "FailedCreate");
  const message = isTrue(object.status?.conditions, "ReplicaFailure")?.message ?? event?.message;
  if (message === undefined) return [];
  const template = anyWorkloadOf(kind, object)?.template;
  const isOurs = /"inject(-vault)?\.mimir\./.test(message) || (template && lacksAgent(template, true));
  return isOurs ? explainRefusal(message, `${kind} ${fullName(object)}`) : [];
}

/** `message` is the API server's, and `workload` is such as `Deployment shop/web`. */
export function explainRefusal(message: string, workload: string): Result[] {
  const lead = `The pods of the ${workload} are refused:`;
  const refusal = /"inject(?:-vault)?\.mimir\.[^"]*" denied the request: (.*)/s.exec(message)?.[1];
  if (refusal !== undefined) {
    const remedy = "Fix its pod template. `mimir lint -f FILE` gives the lines.";
    return [failed("MIMIR_PODS_REFUSED", `${lead} ${cut(refusal, 2000)}`, remedy)];
  }
  const dropped = droppedFieldIn(message, workload);
  const remedy = /failed calling webhook "inject(-vault)?\.mimir\./.test(message)
    ? "Mend the webhook, and the workload's controller tries again by itself."
    : "It is not Mimir's webhook that refuses them, but a quota or a policy also counts the injected containers.";
  return dropped.length > 0 ? dropped : [failed("MIMIR_PODS_REFUSED", `${lead} ${excerpt(message)}`, remedy)];
}

/** Looks for misplaced annotations on a pod's owners, up to `steps` levels up. The highest owner's are reported. */
export async function misplacedOnOwners(cluster: Cluster, { metadata }: Resource, steps = 2): Promise<Result[]> {
  const owner = metadata.ownerReferences?.find(({ controller }) => controller);
  const prefix = { ...WORKLOAD_APIS, ReplicationController: "api/v1" }[owner?.kind ?? ""];
  if (!owner || typeof prefix !== "string" || steps === 0) return [];
  const path = pathOf(prefix, plural(owner.kind), metadata.namespace, owner.name);
  const object = await cluster.find<LiveWorkload>(path, `get ${plural(owner.kind)} in ${metadata.namespace}`);
  if (!object) return [];
  const higher = await misplacedOnOwners(cluster, object, steps - 1);
  return higher.length > 0 ? higher : misplacedOn(owner.kind, object, true);
}
