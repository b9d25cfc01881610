import { splitList } from "../../base/values.ts";
import { counted } from "../../base/words.ts";
import { onStatus } from "../../kube/errors.ts";
import { type MimirSecret, mimirSecretPath } from "../../operator/resource.ts";
import { secretsOf } from "../../operator/secret-users.ts";
import { failed, ok, type Result, skipped, warning } from "./check.ts";
import type { Cluster } from "./cluster.ts";
import { type Components, settingOf } from "./components.ts";
import { isRecent, type WarningEvent } from "./events.ts";
import { type Examined, groupByCause, targetOfKind, type Wording } from "./grouping.ts";
import { isReady, kubectl, type LivePod, scopeOf } from "./live-objects.ts";
import { ageOf, ago, excerpt, mimirErrorsIn } from "./reported.ts";
import type { Scope, Survey } from "./scope.ts";

/** How long the operator may take over a new spec before that counts as a failure. */
const RECONCILE_TIME = 60_000;

const NOT_READY = "MIMIR_NOT_READY";

const WORDING: Wording = { lead: (names) => `MimirSecret ${names}:`, target: targetOfKind("mimirsecret") };

/** Undefined if the cluster does not have the resource type. */
async function listMimirSecrets(cluster: Cluster, namespace?: string): Promise<MimirSecret[] | undefined> {
  const found: MimirSecret[] = [];
  const visit = ({ metadata, spec, status }: MimirSecret): void =>
    void found.push({ metadata, status, spec: { target: { name: spec?.target?.name } } });
  const listing = cluster.list(mimirSecretPath(namespace), {}, visit, `list mimirsecrets ${scopeOf(namespace)}`);
  return listing.then(() => found, onStatus([404], undefined));
}

export const surveyMimirSecrets: Survey = async (cluster, scope) => {
  const found = await listMimirSecrets(cluster, scope.namespace);
  if (!found) return [];
  if (found.length === 0) return [ok(`There is no MimirSecret ${scopeOf(scope.namespace)}.`)];
  return checkMimirSecrets(found, scope);
};

/** The MimirSecrets that make the Secrets which these pods, of one namespace, mount or take variables from. */
export async function mimirSecretsOf(cluster: Cluster, pods: LivePod[]): Promise<MimirSecret[]> {
  const names = new Set(pods.flatMap(secretsOf).flatMap((reference) => reference?.name ?? []));
  const all = names.size > 0 ? await listMimirSecrets(cluster, pods[0]?.metadata.namespace) : [];
  return (all ?? []).filter(({ metadata, spec }) => names.has(spec.target?.name ?? metadata.name));
}

export async function checkMimirSecrets(resources: MimirSecret[], scope: Scope): Promise<Result[]> {
  if (resources.length === 0) return [];
  const warnings = await scope.events.in(scope.namespace);
  const examined = resources.map((resource): Examined => {
    const absence = scope.components ? absentOperator(resource, scope.components) : [];
    const own = checkStatus(resource, absence.length > 0);
    return [resource, [...absence, ...(own.length > 0 ? own : checkEvents(resource, warnings.about(resource)))]];
  });
  const results = groupByCause(examined, WORDING);
  const ready = examined.filter(([, found]) => found.length === 0).length;
  if (ready === 0) return results;
  const subject = `The status of ${counted(ready, "MimirSecret")} ${scopeOf(scope.namespace)}`;
  const unknown = skipped(
    "It was not checked whether an operator runs. Without one, a status goes on saying Ready.",
    "Have someone run this who may list the pods of Mimir's namespace.",
  );
  const gaps = [...warnings.gaps, ...(scope.components ? [] : [unknown])];
  return [...results, ok(`${subject} says Ready, for the present spec.`), ...gaps];
}

function absentOperator({ metadata }: MimirSecret, { operator }: Components): Result[] {
  const result = (reason: string, remedy: string): Result[] => [
    failed("MIMIR_NO_OPERATOR", `${reason} So its Secret is not kept current, whatever its status says.`, remedy),
  ];
  if (operator.length === 0)
    return result("No operator runs.", "Set the chart's operator.enabled to true, and operator.replicas to 1 or more.");
  const watching = operator.filter((pod) => {
    const namespaces = splitList(settingOf(pod, "WATCH_NAMESPACE") ?? "");
    return namespaces.length === 0 || namespaces.includes(metadata.namespace);
  });
  const [first] = watching;
  if (!first) return result("No operator watches its namespace.", "Add that to the chart's operator.namespaces.");
  return watching.some(isReady) ? [] : result("No operator is ready.", `See: ${kubectl(first, "describe pod")}`);
}

function checkStatus(resource: MimirSecret, isAbandoned: boolean): Result[] {
  const { metadata, status } = resource;
  const ready = status?.conditions?.find(({ type }) => type === "Ready");
  if (!ready || status?.observedGeneration !== metadata.generation) {
    const times = [metadata.creationTimestamp, ...(metadata.managedFields ?? []).map(({ time }) => time)];
    const report = isAbandoned || times.every((time) => ageOf(time) > RECONCILE_TIME) ? failed : warning;
    const message = ready
      ? "Its status is stale: the operator has not acted on the latest edit."
      : "It is not Ready: the operator has never reconciled it.";
    return [report(NOT_READY, message, "If it was written just now, run this again. Else see the operator's log.")];
  }
  if (ready.status === "True") return [];
  const details = `It stopped being Ready, or first failed, ${ago(ageOf(ready.lastTransitionTime))}.`;
  const remedy = `The operator tries again by itself. See: ${kubectl(resource, "describe mimirsecret")}`;
  const errors = mimirErrorsIn(ready.message ?? "");
  if (errors.length === 0) errors.push([NOT_READY, excerpt(ready.reason, 120)]);
  return errors.map(([code, text]) => ({ ...failed(code, `It is not Ready. ${text}`, remedy), details }));
}

/** Some failures, such as that of a workload's restart, leave the resource Ready. */
function checkEvents(resource: MimirSecret, events: WarningEvent[]): Result[] {
  // Times have whole seconds, and a warning of the second in which it recovered is about what came before.
  const readyFor = ageOf(resource.status?.conditions?.[0]?.lastTransitionTime) - 500;
  const remedy = `It may be over. See: ${kubectl(resource, "describe mimirsecret")}`;
  const text = events.flatMap((event) => (isRecent(event) && event.age < readyFor ? event.message : [])).join("\n");
  return mimirErrorsIn(text).map(([code, error]) => warning(code, `An Event says: ${error}`, remedy));
}
