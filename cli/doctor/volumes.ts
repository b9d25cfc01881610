// Volumes of the Secrets Store CSI driver, as their pods' status and Events show them.
import type { V1ContainerStatus } from "@kubernetes/client-node";
import { counted, listOf, quoted } from "../../base/words.ts";
import { hasEnded } from "../../kube/pods.ts";
import { failed, isFailed, ok, type Result, skipped, unlessRefused, warning } from "./check.ts";
import type { Cluster } from "./cluster.ts";
import type { Components } from "./components.ts";
import { isRecent, PROVIDER, type WarningEvent } from "./events.ts";
import { type Examined, groupByCause } from "./grouping.ts";
import { containerStatusesOf, fullName, isReady, kubectl, type LivePod, scopeOf } from "./live-objects.ts";
import { listPods, START_TIME } from "./pods.ts";
import { type Classes, checkClasses, isOurs, listClasses, mountsOf, type ProviderClass } from "./provider-classes.ts";
import { ageOf, ago, excerpt, mimirErrorsAfterPreamble } from "./reported.ts";
import type { Scope, Survey } from "./scope.ts";
import { failedSetUp, hasStartedAContainer, whatItWaitsFor, whyUnscheduled } from "./stuck-pod.ts";

const FAILING = "MIMIR_VOLUME_FAILING";

/** As `NAMESPACE/NAME`. */
const classesMountedBy = (pod: LivePod): string[] => mountsOf(pod).map(([name]) => name);

export const surveyVolumes: Survey = async (cluster, scope) => {
  const pods = await listPods(cluster, scope, (pod) => classesMountedBy(pod).length > 0);
  return checkVolumes(cluster, pods, scope);
};

/** The volumes of these pods, of one namespace, and their classes. Empty if they mount none that may be Mimir's. */
export async function checkVolumesOf(cluster: Cluster, pods: LivePod[], scope: Scope): Promise<Result[]> {
  const names = new Set(pods.flatMap(classesMountedBy));
  return names.size > 0 ? checkVolumes(cluster, pods, scope, names) : [];
}

/** The pods' mounts, and the classes that are `named`, or else all of Mimir's. */
async function checkVolumes(cluster: Cluster, pods: LivePod[], scope: Scope, named?: Set<string>): Promise<Result[]> {
  const gaps: Result[] = [];
  const listed = await unlessRefused(listClasses(cluster, scope.namespace), gaps);
  const classes = gaps.length > 0 ? undefined : (listed ?? new Map());
  const own = [...(listed?.values() ?? [])].filter((each) => isOurs(each) && (named?.has(fullName(each)) ?? true));
  const results = [...gaps, ...(await checkClasses(own, pods, scope)), ...(await checkMounts(pods, classes, scope))];
  if (results.length > 0 || named || !listed) return results;
  return [ok(`There is no SecretProviderClass of the provider mimir ${scopeOf(scope.namespace)}.`)];
}

/** One class, and the pods that mount it. */
export async function checkClassInUse(cluster: Cluster, found: ProviderClass, scope: Scope): Promise<Result[]> {
  if (!isOurs(found)) {
    const message = `Its provider is ${quoted(found.spec?.provider ?? "")}, so it was not checked.`;
    return [skipped(message, "Set spec.provider to mimir, if Mimir is to serve it.")];
  }
  const results: Result[] = [];
  const listing = listPods(cluster, scope, (pod) => !hasEnded(pod) && classesMountedBy(pod).includes(fullName(found)));
  const pods = await unlessRefused(listing, results);
  results.unshift(...(await checkClasses([found], pods ?? [], scope)));
  if (pods?.length === 0)
    results.push(skipped("No pod mounts it, so no mount was checked.", "Run this again when one does."));
  // Their other volumes are not what was asked about, and must not pass for missing.
  const others = pods?.flatMap(classesMountedBy).map((name): [string, ProviderClass] => [name, found]);
  return [...results, ...(await checkMounts(pods ?? [], new Map(others), scope))];
}

/** Without `classes`, it is not known which volumes are Mimir's, and only Events that have its codes count. */
async function checkMounts(pods: LivePod[], classes: Classes | undefined, scope: Scope): Promise<Result[]> {
  const mayBeOurs = (name: string): boolean => !classes?.has(name) || isOurs(classes.get(name) as ProviderClass);
  const mounting = pods.filter((pod) => !hasEnded(pod) && classesMountedBy(pod).some(mayBeOurs));
  if (mounting.length === 0) return [];
  const warnings = await scope.events.in(scope.namespace);
  const examined = mounting.map((pod): Examined => {
    const events = warnings.about(pod);
    if (!classes) return [pod, reportedFailures(pod, events).filter(({ code }) => code !== FAILING)];
    const missing = classesMountedBy(pod).filter((name) => !classes.has(name));
    if (missing.length > 0) return [pod, missing.map(missingClass)];
    return [pod, pod.metadata.uid ? checkMount(pod, events, scope.components) : [NO_POD]];
  });
  const results = groupByCause(examined, { lead: (names) => `In ${names}:`, target: fullName });
  const well = classes ? examined.filter(([, found]) => found.length === 0).length : 0;
  if (well === 0) return [...results, ...warnings.gaps];
  const seen = [
    "the volumes are mounted",
    ...(scope.components ? ["the node's provider is ready"] : []),
    ...(warnings.gaps.length === 0 ? ["no Event tells of a failed rotation"] : []),
  ];
  const unknown = skipped(
    "It was not checked whether a provider runs on each pod's node.",
    "Have someone run this who may list the pods of Mimir's namespace.",
  );
  const message = `In ${counted(well, "pod")} ${scopeOf(scope.namespace)}, ${listOf(seen)}. No file was read.`;
  return [...results, ok(message), ...warnings.gaps, ...(scope.components ? [] : [unknown])];
}

/** For a workload's template, which has no uid. */
const NO_POD = skipped("No pod was found at work, so no mount was checked.", "Run this again while there is one.");

const missingClass = (name: string): Result =>
  failed(
    FAILING,
    `The SecretProviderClass ${excerpt(name, 320)} does not exist, so its volume can be neither mounted nor rotated.`,
    "Create it in the pod's namespace, or correct the volume's secretProviderClass.",
  );

function checkMount(pod: LivePod, events: WarningEvent[], components?: Components): Result[] {
  const absence = pod.spec.nodeName && components ? absentProvider(pod.spec.nodeName, components.csi) : [];
  if (absence.length > 0) return absence;
  const reported = reportedFailures(pod, events);
  if (hasStartedAContainer(pod) || reported.some(isFailed)) return reported;
  const causes = [...whyUnscheduled(pod), ...failedSetUp(pod, events)];
  if (causes.length === 0 && ageOf(pod.metadata.creationTimestamp) < START_TIME)
    return [skipped("The pod is still starting, so its mounts were not checked.", "Run this again in a moment.")];
  return (causes.length > 0 ? causes : [whatItWaitsFor(pod)]).map((result) => ({ ...result, code: "MIMIR_POD_STUCK" }));
}

function absentProvider(node: string, providers: LivePod[]): Result[] {
  const local = providers.filter(({ spec }) => spec.nodeName === node);
  if (local.some(isReady)) return [];
  const result = (reason: string, remedy: string): Result[] => [
    failed("MIMIR_NO_PROVIDER", `${reason}, so no volume of Mimir's is mounted or rotated there.`, remedy),
  ];
  if (local[0])
    return result(`The CSI provider on the node ${node} is not ready`, `See: ${kubectl(local[0], "describe pod")}`);
  const remedy =
    "Set the chart's csi.enabled to true, and let its csi.nodeSelector and csi.tolerations take in that node.";
  return result(`No CSI provider runs on the node ${node}`, remedy);
}

// The driver's reasons. The provider's own Events are known by their source.
const ROTATION_FAILURES = ["MountRotationFailed", "SecretRotationFailed", "FailedToCreateSecret"];

/** The newest Event of each reason. A pod that has started is past the mounts that failed before. */
function reportedFailures(pod: LivePod, events: WarningEvent[]): Result[] {
  const sinceStart = Math.max(0, ...containerStatusesOf(pod).map(startAgeOf));
  const current = hasStartedAContainer(pod) ? events.filter(({ age }) => age < sinceStart) : events;
  const relevant = current.filter(
    ({ reason, source, message }) =>
      source === PROVIDER || ROTATION_FAILURES.includes(reason) || (reason === "FailedMount" && /MIMIR_/.test(message)),
  );
  return [...new Map(relevant.toReversed().map((event) => [event.reason, event])).values()].flatMap((event) => {
    const report = isRecent(event) ? failed : warning;
    const lead = hasStartedAContainer(pod) ? "A volume is not kept current." : "A volume cannot be mounted.";
    const errors = mimirErrorsAfterPreamble(event.message);
    if (errors.length === 0) errors.push([FAILING, `${event.reason}: ${excerpt(event.message)}`]);
    const remedy = `It is tried again, and may have recovered since. See: ${kubectl(pod, "describe pod")}`;
    const details = `The pod's Events said so ${ago(event.age)}.`;
    return errors.map(([code, text]) => ({ ...report(code, `${lead} ${text}`, remedy), details }));
  });
}

function startAgeOf({ state, lastState }: V1ContainerStatus): number {
  const startedAt = (lastState?.terminated ?? state?.running ?? state?.terminated)?.startedAt;
  // Times have whole seconds, so an Event of the same second counts as earlier.
  return startedAt ? ageOf(startedAt) - 500 : 0;
}
