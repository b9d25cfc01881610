import type { AgentLimits } from "./agent-status.ts";
import { type CheckRunner, type Result, skipped } from "./check.ts";
import { ApiRefusal, type Cluster } from "./cluster.ts";
import type { Components } from "./components.ts";
import type { EventLog } from "./events.ts";
import type { LiveWorkload } from "./live-objects.ts";
import type { StoreTrust } from "./login.ts";

/** Where a run looks, and what it has learned of the installation. */
export interface Scope extends AgentLimits {
  /** Absent for all namespaces. */
  namespace?: string;
  /** Whether pods with Vault's annotations are Mimir's to inject. Absent if that could not be learned. */
  vaultAnnotations?: boolean;
  /** The chart's `vault.defaults`, or those of them that size the agent. Absent if they could not be learned. */
  vaultDefaults?: Record<string, string>;
  keepBestEffort?: boolean;
  /** Set when the run is about this workload alone. */
  workload?: [kind: string, object: LiveWorkload];
  components?: Components;
  events: EventLog;
}

/** What the checks of one named object share. */
export interface Run {
  runner: CheckRunner;
  cluster: Cluster;
  scope: Scope;
  trust: StoreTrust;
}

export type Survey = (cluster: Cluster, scope: Scope) => Promise<Result[]>;

/** Runs `survey`. If RBAC forbids it across the cluster, runs it in the context's namespace instead. */
export async function surveyPermittedScope(survey: Survey, cluster: Cluster, scope: Scope): Promise<Result[]> {
  try {
    return await survey(cluster, scope);
  } catch (error) {
    if (scope.namespace || !(error instanceof ApiRefusal && error.forbidden)) throw error;
    const others = skipped(
      `${error.fault.reason} Only ${cluster.namespace} was checked.`,
      "Name each namespace with -n.",
    );
    return [...(await survey(cluster, { ...scope, namespace: cluster.namespace })), others];
  }
}

const MAX_LISTED = 20;

/** For results that each name their own object. The gravest come first, and the rest share a line that keeps its status. */
export function shortened(results: Result[]): Result[] {
  const order = ["failed", "warning", "skipped", "ok"];
  const sorted = results.toSorted((a, b) => order.indexOf(a.status) - order.indexOf(b.status));
  const [next, ...others] = sorted.slice(MAX_LISTED);
  if (!next || others.length === 0) return sorted;
  const message = `${others.length + 1} more are not shown.`;
  const remedy = "Fix those above, or name a namespace with -n, or one workload.";
  return [...sorted.slice(0, MAX_LISTED), { status: next.status, code: next.code, message, remedy }];
}
