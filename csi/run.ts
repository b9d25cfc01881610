import { systemClock } from "../base/clock.ts";
import { MimirError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { type Gauge, serveMetricsAndHealth } from "../base/metrics-server.ts";
import { retryUntilStopped } from "../base/retry.ts";
import { CrashGuard } from "../controller/crash-guard.ts";
import type { Stores } from "../controller/stores.ts";
import { requestToken, type TokenRequest } from "../kube/account-token.ts";
import type { KubeClient } from "../kube/client.ts";
import { EventRecorder, reasonOf } from "../kube/events.ts";
import { FairClient } from "../kube/fair-client.ts";
import { homeOf } from "./home.ts";
import { PodReaper } from "./pod-reaper.ts";
import { Provider } from "./provider.ts";
import { VolumeRecords } from "./records.ts";
import { serveProvider } from "./server.ts";
import { dropForeignRecords } from "./takeover.ts";

export interface ProviderOptions {
  socket: string;
  stateDir: string;
  nodeName: string;
  /** Whether the provider may ask the API server for a pod's token when the CSI driver supplies none. */
  tokenRequests: boolean;
  metricsPort?: number;
  api: KubeClient;
  stores: Stores;
  log: Log;
}

export async function runProvider(options: ProviderOptions, stop: AbortSignal): Promise<void> {
  const { socket, metricsPort, api, stores, log } = options;
  const records = new VolumeRecords(options.stateDir, await homeOf(api, options.nodeName));
  const forTenants = new FairClient(api.connection);
  const events = new EventRecorder(forTenants, "mimir-csi", log);
  const provider = new Provider({
    stores,
    records,
    warn: (pod, { code, message }) => {
      const about = { apiVersion: "v1", kind: "Pod", ...pod };
      return events.record({ about, type: "Warning", reason: reasonOf(code), message });
    },
    requestToken: (request) =>
      options.tokenRequests ? requestToken(forTenants, request) : Promise.reject(tokenMissing(request)),
    guard: new CrashGuard(options.stateDir),
    clock: systemClock,
    log,
  });
  const closers: (() => void)[] = [];
  try {
    // Loaded once: a second load would no longer know which record was being read at a crash.
    const saved = records.load(log);
    if (!(await retryUntilStopped(() => dropForeignRecords(saved, { ...options, records }), log, stop))) return;
    await provider.resume(saved);
    closers.push(await serveProvider(socket, provider, log));
    if (metricsPort) closers.push(await serveMetricsAndHealth(metricsPort, () => gaugesOf(provider)));
    log.info({ socket, resumed: provider.volumes.length }, "listening");
    await new PodReaper(api, provider, log).run(options.nodeName, stop);
  } finally {
    for (const close of closers) close();
    await provider.stop();
  }
}

function gaugesOf({ volumes, failing }: Provider): Gauge[] {
  return [
    { name: "mimir_csi_volumes", help: "Volumes whose secrets this node's provider keeps.", value: volumes.length },
    {
      name: "mimir_csi_volumes_failing",
      help: "Those that cannot be filled, kept current, or brought up to their class.",
      value: failing,
    },
  ];
}

function tokenMissing({ account, audience = "" }: TokenRequest): MimirError {
  return new MimirError({
    code: "MIMIR_TOKEN_MISSING",
    place: `${account.namespace}/${account.name}`,
    reason: "The driver supplied no valid token for the pod, and the provider may not request one.",
    remedy: `Add the audience "${audience}" to the CSIDriver's tokenRequests, or set csi.tokenRequests to true.`,
  });
}
