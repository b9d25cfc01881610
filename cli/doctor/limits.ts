import jsonPatch from "fast-json-patch";
import { counted, listOf } from "../../base/words.ts";
import { pathOf } from "../../kube/client.ts";
import { dialectOf } from "../../webhook/annotations/dialect.ts";
import type { AskedResources } from "../../webhook/annotations/resources.ts";
import { mimirKey } from "../../webhook/annotations/schema.ts";
import { serverMinorOf } from "../../webhook/cluster-versions.ts";
import type { Pod, PodSpec } from "../../webhook/pod/pod.ts";
import { quantityOf } from "../../webhook/pod/quantity.ts";
import { type AgentResources, DEFAULT_POLICY, type Policy } from "../../webhook/policy.ts";
import { anyWorkloadOf } from "../manifests/objects.ts";
import { admitOffline, NO_STORE } from "../manifests/offline.ts";
import { failed, ok, type Result, skipped, warning } from "./check.ts";
import type { Cluster } from "./cluster.ts";
import { type Clash, clashesOf, constraintsOf, type LimitRange, nearestAllowed, withDefaults } from "./limit-range.ts";
import { fullName, type LiveWorkload, scopeOf } from "./live-objects.ts";
import { type Scope, type Survey, shortened } from "./scope.ts";
import { eachWorkload, isOriginal } from "./workloads.ts";

/** Stands for the pods of a namespace that has no opted-in workload yet. */
const USUAL_POD: Pod = {
  metadata: { annotations: { [mimirKey("inject")]: "true" } },
  spec: { containers: [{ name: "app", resources: { requests: { cpu: "1m" } } }] },
};

/** Finds the LimitRanges that refuse pods because of the agent. */
export const surveyLimits =
  (findAgentResources: () => Promise<AgentResources | undefined>): Survey =>
  async (cluster, scope) => {
    const byNamespace = await limitRangesIn(cluster, scope);
    if (byNamespace.size === 0) return [];
    const agentResources = await findAgentResources();
    const policy = policyOf(scope, agentResources, await serverMinorOf(cluster, "get the cluster's version"));
    const [templates, gaps] = await templatesIn(cluster, scope, [...byNamespace.keys()]);
    const results = await checkNamespaces(byNamespace, templates, scope, policy);
    const details = agentResources ? undefined : "This takes the chart's agent.resources to be the default ones.";
    const noted = results.map((result) => ({ ...result, details }));
    return [...shortened(noted), ...gaps, ...unknownVaultSettings([...templates.values()].flat(), scope)];
  };

const policyOf = (scope: Scope, agentResources: AgentResources | undefined, kubernetesMinor: number): Policy => ({
  ...DEFAULT_POLICY,
  ...(agentResources && { agentResources }),
  storeAddress: NO_STORE,
  vaultAnnotations: scope.vaultAnnotations ?? false,
  vaultDefaults: scope.vaultDefaults ?? {},
  keepBestEffort: scope.keepBestEffort ?? false,
  kubernetesMinor,
});

async function checkNamespaces(
  byNamespace: Map<string, LimitRange[]>,
  templates: Map<string, Template[]>,
  scope: Scope,
  policy: Policy,
): Promise<Result[]> {
  const results: Result[] = [];
  let count = 0;
  for (const [namespace, limitRanges] of byNamespace) {
    const ofWorkloads = await checkWorkloads(templates.get(namespace) ?? [], limitRanges, policy);
    count += ofWorkloads.length;
    if (ofWorkloads.length > 0) results.push(...ofWorkloads.flat());
    else if (scope.workload) return [];
    else results.push(...(await checkUsualPod(limitRanges, scope, policy)));
  }
  const tried = count > 0 ? `in the ${counted(count, "workload")} that would get one` : "with its default resources";
  return results.length > 0 ? results : [ok(`No LimitRange ${scopeOf(scope.namespace)} refuses the agent ${tried}.`)];
}

function unknownVaultSettings(templates: Template[], { vaultAnnotations, vaultDefaults }: Scope): Result[] {
  const names = templates.flatMap(({ workload, pod }) => (dialectOf(pod) === "vault" ? workload : []));
  if (names.length === 0 || vaultAnnotations === false || (vaultAnnotations && vaultDefaults)) return [];
  const message = `The chart's vaultAnnotations and vault.defaults could not be learned. They bear on ${listOf(names, "and", 5)}.`;
  return [skipped(message, "Have someone run this who may list the pods of Mimir's namespace.")];
}

async function limitRangesIn(cluster: Cluster, { namespace }: Scope): Promise<Map<string, LimitRange[]>> {
  const found = new Map<string, LimitRange[]>();
  const visit = (each: LimitRange): void =>
    void found.set(each.metadata.namespace, [...(found.get(each.metadata.namespace) ?? []), each]);
  await cluster.list(pathOf("api/v1", "limitranges", namespace), {}, visit, `list limitranges ${scopeOf(namespace)}`);
  return found;
}

interface Template {
  /** Such as `Deployment shop/web`. */
  workload: string;
  pod: Pod;
}

async function templatesIn(
  cluster: Cluster,
  { namespace, workload }: Scope,
  namespaces: string[],
): Promise<[byNamespace: Map<string, Template[]>, gaps: Result[]]> {
  const found = new Map(namespaces.map((each): [string, Template[]] => [each, []]));
  const add = (kind: string, object: LiveWorkload): void => {
    const pod = workload || isOriginal(kind, object) ? anyWorkloadOf(kind, object)?.template : undefined;
    if (pod) found.get(object.metadata.namespace)?.push({ workload: `${kind} ${fullName(object)}`, pod });
  };
  if (workload) add(...workload);
  return [found, workload ? [] : await eachWorkload(cluster, namespace, add)];
}

/** The results for each workload that is injected. */
async function checkWorkloads(templates: Template[], limitRanges: LimitRange[], policy: Policy): Promise<Result[][]> {
  const results: Result[][] = [];
  for (const { workload, pod } of templates) {
    const injected = await injectedUnder(pod, limitRanges, policy);
    if (!injected) continue;
    const [reason, remedy] = explain(injected, limitRanges, policy) ?? [];
    results.push(
      remedy ? [failed("MIMIR_LIMIT_RANGE", `The pods of the ${workload} are refused. ${reason}`, remedy)] : [],
    );
  }
  return results;
}

async function checkUsualPod(limitRanges: LimitRange[], scope: Scope, policy: Policy): Promise<Result[]> {
  const injected = await injectedUnder(USUAL_POD, limitRanges, policy);
  const [reason, remedy] = (injected && explain(injected, limitRanges, policy, "Container")) ?? [];
  // Across the cluster this is only a warning, since such a namespace may have no use for Mimir.
  const report = scope.namespace ? failed : warning;
  const subject = `In ${limitRanges[0]?.metadata.namespace}, a pod that keeps the agent's default resources is refused.`;
  return remedy ? [report("MIMIR_LIMIT_RANGE", `${subject} ${reason}`, remedy)] : [];
}

type Injected = { spec: PodSpec; keyOf: AskedResources["keyOf"] };

/**
 * The pod as the LimitRanges finally see it. Undefined if it is not injected. The API server sets their defaults and
 * calls the webhook, and then does both again. The second call takes away a default that the agent cannot have.
 */
async function injectedUnder(template: Pod, limitRanges: LimitRange[], policy: Policy): Promise<Injected | undefined> {
  const first = await admitWithDefaults(template, limitRanges, policy);
  return first && admitWithDefaults({ ...template, spec: first.spec }, limitRanges, policy);
}

async function admitWithDefaults(
  template: Pod,
  limitRanges: LimitRange[],
  policy: Policy,
): Promise<Injected | undefined> {
  const pod = { ...template, spec: withDefaults(template.spec, limitRanges) };
  const verdict = await admitOffline(pod, policy);
  if (verdict.outcome !== "injected") return undefined;
  const { spec } = jsonPatch.applyPatch(pod, jsonPatch.deepClone(verdict.patch), false, false).newDocument;
  return { spec, keyOf: verdict.injection.asked.keyOf };
}

function explain(
  { spec, keyOf }: Injected,
  limitRanges: LimitRange[],
  { kubernetesMinor }: Policy,
  onlyType?: string,
): [reason: string, remedy: string] | undefined {
  const constraints = limitRanges.flatMap(constraintsOf).filter(({ type }) => type === (onlyType ?? type));
  const clashes = clashesOf(spec, constraints, kubernetesMinor);
  if (clashes.length === 0) return undefined;
  const settable = clashes.filter(({ type, resource }) => type === "Container" && ["cpu", "memory"].includes(resource));
  const annotations = settable.flatMap((clash) =>
    Object.entries(nearestAllowed(clash, constraints)).map(
      ([bound, quantity]) => `${keyOf(`${clash.resource}-${bound}`)}: "${quantity}"`,
    ),
  );
  const remedy =
    settable.length === clashes.length
      ? `Set ${listOf([...new Set(annotations)])} on the pod, or the same in the chart's agent.resources.`
      : `Change the LimitRange, the app's resources, or the agent's with ${keyOf("cpu-limit")} and its like.`;
  return [clashes.map(describe).join(" "), remedy];
}

function describe({ limitRange, type, rule, resource, quantity, range }: Clash): string {
  const [request, limit] = (["request", "limit"] as const).map((bound) => {
    const amount = range[bound];
    return amount === undefined ? `no ${bound}` : `a ${bound} of ${quantityOf(amount, resource)}`;
  });
  const subject = type === "Pod" ? "with the agent the pod" : "the agent";
  const demand = `The LimitRange ${limitRange} has a ${rule} of ${quantity} for the ${resource} of a ${type}`;
  return `${demand}, and ${subject} has ${request} and ${limit}.`;
}
