import { setMaxListeners } from "node:events";
import { type Gauge, serveMetricsAndHealth } from "../base/metrics-server.ts";
import { retryUntilStopped } from "../base/retry.ts";
import type { Account } from "../kube/account-token.ts";
import type { KubeClient } from "../kube/client.ts";
import { LeaderElection } from "../kube/election.ts";
import { Operator, type OperatorSettings } from "./operator.ts";

export interface OperatorOptions extends Omit<OperatorSettings, "namespace" | "self"> {
  namespace?: string;
  metricsPort?: number;
}

/** A replica that loses the leader election, as in an outage of the API server, stops work and tries to lead again. */
export async function runOperator(options: OperatorOptions, stop: AbortSignal): Promise<void> {
  const { api, metricsPort, log } = options;
  const namespace = options.namespace ?? api.namespace;
  const election = new LeaderElection(api, { namespace, name: "mimir-operator" }, log);
  let operator: Operator | undefined;
  let self: Account | undefined;
  const stopMetrics = metricsPort ? await serveMetricsAndHealth(metricsPort, () => gaugesOf(operator)) : undefined;
  const lead = async (lost: AbortSignal): Promise<void> => {
    log.info({ namespace }, "leading");
    const term = AbortSignal.any([lost, stop]);
    // Each watched namespace adds two listeners to this signal, and Node would warn of a leak above ten.
    setMaxListeners(0, term);
    operator = new Operator({ ...options, namespace, self });
    await operator.run(term);
    if (!lost.aborted) await operator.handOver();
    operator = undefined;
  };
  try {
    const identify = async (): Promise<void> => {
      self = await ownAccount(api);
    };
    await retryUntilStopped(identify, log, stop);
    while (!stop.aborted) await election.runAsLeader(lead, stop);
  } finally {
    stopMetrics?.();
  }
}

/** `leader` is undefined on a replica that is standing by. */
function gaugesOf(leader: Operator | undefined): Gauge[] {
  const count = (ready: boolean): number =>
    leader?.resources.filter((each) => each.reporter.ready === ready).length ?? 0;
  const notReady = "MimirSecrets that are failing, or still to be filled.";
  return [
    { name: "mimir_operator_leader", help: "1 on the replica that does the work.", value: leader ? 1 : 0 },
    { name: "mimir_operator_secrets_ready", help: "MimirSecrets that are Ready.", value: count(true) },
    { name: "mimir_operator_secrets_not_ready", help: notReady, value: count(false) },
  ];
}

/** The service account that the operator runs as. Undefined if it runs with a person's credentials. */
async function ownAccount(api: KubeClient): Promise<Account | undefined> {
  const path = "/apis/authentication.k8s.io/v1/selfsubjectreviews";
  const { status } = await api.send<{ status: { userInfo: { username: string } } }>("create", path, {});
  const [, namespace, name] = /^system:serviceaccount:(.+):(.+)$/.exec(status.userInfo.username) ?? [];
  return namespace && name ? { namespace, name } : undefined;
}
