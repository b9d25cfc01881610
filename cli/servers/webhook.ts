import { setTimeout as sleep } from "node:timers/promises";
import { Command } from "commander";
import { LOG_LEVELS, type LogLevel } from "../../base/log.ts";
import { terminationSignal, whenAborted } from "../../base/signals.ts";
import { invalid, oneOf, type Parser, parseDuration, parseObjectName } from "../../base/values.ts";
import { quoted } from "../../base/words.ts";
import { KubeClient } from "../../kube/client.ts";
import { connectToKubernetes } from "../../kube/config.ts";
import { followVersions, parseKubernetesVersion, serverMinorOf } from "../../webhook/cluster-versions.ts";
import type { Address } from "../../webhook/http/listen.ts";
import { addCertificateFlags, type CertificateFlags, certificatesFrom } from "../flags/certificate-flags.ts";
import { flag, repeatedFlag } from "../flags/options.ts";
import { addPolicyFlags, type PolicyFlags, policyFrom } from "../flags/policy-flags.ts";
import { createServerLog } from "./log.ts";

interface Flags extends PolicyFlags, CertificateFlags {
  listen: Address;
  metricsListen?: Address;
  kubernetesVersion?: number;
  exemptNamespace?: string[];
  podAuditInterval?: number;
  shutdownDelay?: number;
  logLevel: LogLevel;
}

const parseListen: Parser<Address> = (text, place) => {
  const [, bracketed, plain = "", port] = /^(?:\[(.+)\]|([^:]*)):(\d{1,5})$/.exec(text.trim()) ?? [];
  if (Number(port) <= 65535) return { host: bracketed ?? plain, port: Number(port) };
  throw invalid(place, `${quoted(text)} is not HOST:PORT.`, "Write it as :8443, 127.0.0.1:8443 or [::1]:8443.");
};

// Capped because a Node timer of more than 24 days overflows and fires at once.
const parseWait: Parser<number> = (text, place) => {
  const wait = parseDuration(text, place);
  if (wait <= 7 * 86_400_000) return wait;
  throw invalid(place, `${quoted(text)} is over 7d.`, "Give a shorter time.");
};

const EXAMPLES = `
In a cluster, where it manages its own certificate:
  mimir webhook --store-address https://openbao.openbao.svc:8200 --agent-image localhost/mimir:dev

With no cluster:
  mimir webhook --listen 127.0.0.1:8443 --tls-cert tls.crt --tls-key tls.key --kubernetes-version 1.37 \\
    --store-address https://openbao.openbao.svc:8200 --agent-image localhost/mimir:dev`;

export function webhookCommand(): Command {
  const command = new Command("webhook").description("Serve the admission webhook").addHelpText("after", EXAMPLES);
  for (const option of [
    flag("--listen <host:port>", "where to serve", parseListen).default(parseListen(":8443", ""), ":8443"),
    flag("--metrics-listen <host:port>", "serve /metrics there instead, over plain HTTP", parseListen),
    flag(
      "--kubernetes-version <version>",
      "such as 1.37; else that of the API server and the oldest kubelet",
      parseKubernetesVersion,
    ),
    repeatedFlag("--exempt-namespace <name>", "a namespace that is never sent for injection", parseObjectName),
    flag("--pod-audit-interval <duration>", "how often to report opted-in pods with no agent", parseWait),
    flag("--shutdown-delay <duration>", "how long to go on answering after SIGTERM", parseWait),
    flag("--log-level <level>", "how much to log", oneOf(LOG_LEVELS)).default("info"),
  ]) {
    command.addOption(option);
  }
  return addCertificateFlags(addPolicyFlags(command)).action(serve);
}

async function serve(flags: Flags): Promise<void> {
  const stop = terminationSignal();
  // Until it listens it has nothing to drain, and may be waiting for an API server that does not answer.
  const endAtOnce = (): never => process.exit(0);
  stop.addEventListener("abort", endAtOnce);
  const { startWebhook } = await import("../../webhook/http/server.ts");
  const { auditPods } = await import("../../webhook/audit.ts");
  const { warmUp } = await import("../../webhook/http/warm-up.ts");
  const log = await createServerLog(flags.logLevel, { buffered: true });
  // Connected on first use, since with a certificate and a version the webhook needs no cluster.
  let api: KubeClient | undefined;
  const cluster = async (): Promise<KubeClient> => (api ??= new KubeClient(await connectToKubernetes()));
  const certificates = await certificatesFrom(flags, cluster, log);
  const ended = new AbortController();
  try {
    const policy = policyFrom(flags, flags.kubernetesVersion ?? (await serverMinorOf(await cluster())));
    if (!flags.kubernetesVersion)
      await followVersions(policy, { api: await cluster(), log }, AbortSignal.any([stop, ended.signal]));
    const interval = flags.podAuditInterval;
    const audit = interval && { interval, api: await cluster() };
    const extras = { exemptNamespaces: flags.exemptNamespace, metricsAddress: flags.metricsListen };
    const webhook = await startWebhook({ ...flags.listen, ...extras, certificates, policy, log });
    stop.removeEventListener("abort", endAtOnce);
    log.info({ host: flags.listen.host, port: webhook.port, metricsPort: webhook.metricsPort }, "listening");
    if (audit)
      void auditPods({ ...audit, vaultAnnotations: policy.vaultAnnotations, metrics: webhook.metrics, log }, stop);
    await warmUp(policy, stop);
    await whenAborted(stop);
    log.info({}, "stopping");
    // The API server goes on sending reviews here until this pod is removed from the Service's endpoints.
    webhook.drain();
    await sleep(flags.shutdownDelay ?? 0);
    await webhook.close();
  } finally {
    ended.abort();
    certificates.close();
  }
}
