import { setTimeout as sleep } from "node:timers/promises";
import { asMimirError, type ErrorCode } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import type { Kubernetes } from "../kube/config.ts";
import { dialectOf } from "./annotations/dialect.ts";
import { readAnnotations } from "./annotations/read.ts";
import { PREFIX } from "./annotations/schema.ts";
import { Findings } from "./findings.ts";
import type { WebhookMetrics } from "./http/metrics.ts";
import { hasOurAgent, type Pod } from "./pod/pod.ts";
import { annotationsOf } from "./pod/workloads.ts";
import { wantsInjection } from "./vault/opt-in.ts";

// Small pages keep memory flat, and parsing one delays admission requests only briefly.
const PAGE_SIZE = 100;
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
async function podsWithoutAgent({ kubernetes, vaultAnnotations }: Audit): Promise<Map<string, string[]>> {
  const { client, config, call } = kubernetes;
  const core = config.makeApiClient(client.CoreV1Api);
  const query = { fieldSelector: "status.phase!=Succeeded,status.phase!=Failed", limit: PAGE_SIZE };
  const found = new Map<string, string[]>();
  let _continue: string | undefined;
  do {
    const page = await call({ verb: "list", place: "pods in all namespaces" }, (options) =>
      core.listPodForAllNamespaces({ ...query, _continue }, options),
    );
    for (const { metadata } of page.items.filter((pod) => lacksAgent(pod as Pod, vaultAnnotations))) {
      const { namespace = "", name = "" } = metadata ?? {};
      found.set(namespace, [...(found.get(namespace) ?? []), name]);
    }
    _continue = page.metadata?._continue;
  } while (_continue);
  return found;
}

interface Audit {
  kubernetes: Kubernetes;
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
      const { code, message } = asMimirError(error, "pod audit");
      log.error({ code }, message);
    }
    await sleep(interval, undefined, { signal: stop }).catch(() => {});
  }
}
