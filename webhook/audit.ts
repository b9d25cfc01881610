import { asMimirError, type ErrorCode } from "../base/errors.ts";
import { type Log, logError } from "../base/log.ts";
import { pause } from "../base/retry.ts";
import { type KubeClient, pathOf, type Resource } from "../kube/client.ts";
import { dialectOf } from "./annotations/dialect.ts";
import { readAnnotations } from "./annotations/read.ts";
import { PREFIX } from "./annotations/schema.ts";
import { Findings } from "./findings.ts";
import type { WebhookMetrics } from "./http/metrics.ts";
import { hasOurAgent, type Pod } from "./pod/pod.ts";
import { annotationsOf } from "./pod/workloads.ts";
import { wantsInjection } from "./vault/opt-in.ts";

// A tenant's pods may have over a megabyte each. A page of them must fit in memory, and reviews wait while it is parsed.
const PAGE_SIZE = 20;
const MOST_NAMED = 20;

/** Whether the pod opted in and has no agent. It looks at the containers, since a status annotation can be copied. */
export function lacksAgent(pod: Pod, vaultAnnotations = false): boolean {
  if (vaultAnnotations && dialectOf(pod) === "vault") return wantsInjection(pod, new Findings()) && !hasOurAgent(pod);
  const key = `${PREFIX}inject`;
  const value = annotationsOf(pod)[key];
  if (value === undefined || readAnnotations({ [key]: value }, new Findings()).pod.inject === false) return false;
  return !hasOurAgent(pod);
}

/** The names, by namespace, of unfinished pods that lack their agent: they predate Mimir, or are exempt. */
async function podsWithoutAgent({ api, vaultAnnotations }: Audit): Promise<Map<string, string[]>> {
  const query = { fieldSelector: "status.phase!=Succeeded,status.phase!=Failed", limit: PAGE_SIZE };
  const found = new Map<string, string[]>();
  const visit = (pod: Pod & Resource): void => {
    const { namespace, name } = pod.metadata;
    if (!lacksAgent(pod, vaultAnnotations)) return;
    if (!found.get(namespace)?.push(name)) found.set(namespace, [name]);
  };
  await api.list(pathOf("api/v1", "pods"), query, visit, "pods in all namespaces");
  return found;
}

interface Audit {
  api: KubeClient;
  interval: number;
  vaultAnnotations?: boolean;
  metrics: WebhookMetrics;
  log: Log;
}

/** Logs and counts the pods that lack their agent, now and at every interval, until `stop`. Never rejects. */
export async function auditPods(audit: Audit, stop: AbortSignal): Promise<void> {
  const { interval, metrics, log } = audit;
  while (!stop.aborted) {
    try {
      const found = await podsWithoutAgent(audit);
      metrics.audited(found);
      for (const [namespace, pods] of found) {
        const code: ErrorCode = "MIMIR_NOT_INJECTED";
        const fields = { code, namespace, count: pods.length, pods: pods.slice(0, MOST_NAMED) };
        log.warn(fields, "These pods opted in and have no agent. Recreate them, in a namespace that is not exempt.");
      }
    } catch (error) {
      logError(log, asMimirError(error, "pod audit"));
    }
    await pause(interval, stop);
  }
}
