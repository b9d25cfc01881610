import type { Resource } from "../../kube/client.ts";
import type { MimirSecret } from "../../operator/resource.ts";
import type { AgentLimits } from "./agent-status.ts";
import { type CheckRunner, type Result, skipped, unlessRefused } from "./check.ts";
import type { Cluster } from "./cluster.ts";
import { checkComponents, findComponents } from "./components.ts";
import { EventLog } from "./events.ts";
import {
  checkCaBundle,
  checkRegistration,
  checkReplicas,
  findRegistrations,
  NOT_REGISTERED,
  type Registration,
} from "./installation.ts";
import { surveyLimits } from "./limits.ts";
import type { LivePod } from "./live-objects.ts";
import type { StoreTrust } from "./login.ts";
import { checkMimirSecrets, surveyMimirSecrets } from "./mimir-secrets.ts";
import { examinePod } from "./pod.ts";
import { surveyPods } from "./pods.ts";
import { type Probe, probeAdmission, probeAgentResources } from "./probe.ts";
import { type Run, type Survey, surveyPermittedScope } from "./scope.ts";
import { findTarget, type Kind, type Target } from "./target.ts";
import { checkClassInUse, surveyVolumes } from "./volumes.ts";
import { learnSettings } from "./webhook-settings.ts";
import { examineWorkload } from "./workload.ts";
import { surveyWorkloads } from "./workloads.ts";

interface Options extends AgentLimits {
  trust: StoreTrust;
}

export async function examine(runner: CheckRunner, cluster: Cluster, target: Target, options: Options): Promise<void> {
  const { trust, ...limits } = options;
  const [kind, object] = target.candidates.length > 0 ? await findTarget(cluster, target.candidates) : [];
  const namespace = object?.metadata.namespace ?? target.namespace;
  const needsWebhook = kind !== "MimirSecret" && kind !== "SecretProviderClass";
  const { probe, homes } = await (needsWebhook ? examineWebhook(runner, cluster, namespace) : findHomes(cluster));
  const gaps: Result[] = [];
  const components = await findComponents(cluster, homes, gaps);
  // For one object, only what is wrong is said, and each check that needs a component says if it is not known.
  const health = components ? checkComponents(components) : gaps;
  runner.add("components", ...health.filter(({ status }) => !object || status === "failed" || status === "warning"));
  const settings = needsWebhook && kind !== "Pod" ? await learnSettings(cluster, probe, components) : {};
  const scope = { namespace, ...limits, ...settings, components, events: new EventLog(cluster) };
  const run = { runner, cluster, scope, trust: { ...trust, administrator: probe?.stores } };
  const limitRanges = surveyLimits(() => probeAgentResources(cluster, probe));
  if (kind && object) return examineObject(run, kind, object, limitRanges);
  const surveys = {
    pods: surveyPods,
    workloads: surveyWorkloads,
    limits: limitRanges,
    mimirsecrets: surveyMimirSecrets,
    volumes: surveyVolumes,
  };
  for (const [name, survey] of Object.entries(surveys))
    await runner.run(name, () => surveyPermittedScope(survey, cluster, scope));
}

async function examineObject(run: Run, kind: Kind, object: Resource, limitRanges: Survey): Promise<void> {
  const { runner, cluster, scope } = run;
  if (kind === "Pod") return examinePod(run, object as LivePod);
  if (kind === "MimirSecret")
    return runner.run("mimirsecrets", () => checkMimirSecrets([object as MimirSecret], scope));
  if (kind === "SecretProviderClass") return runner.run("volumes", () => checkClassInUse(cluster, object, scope));
  await examineWorkload(run, kind, object);
  await runner.run("limits", () => limitRanges(cluster, { ...scope, workload: [kind, object] }));
}

interface Installation {
  probe?: Probe;
  /** The namespaces of the webhook's Services. */
  homes: string[];
}

const homesOf = (registrations: Registration[] = []): string[] =>
  registrations.flatMap(({ clientConfig }) => clientConfig.service?.namespace ?? []);

const findHomes = async (cluster: Cluster): Promise<Installation> => ({
  homes: homesOf(await unlessRefused(findRegistrations(cluster), [])),
});

const UNREGISTERED = skipped(
  "Without the registration, neither the replicas nor the caBundle were checked.",
  "Have an administrator run this.",
);

async function examineWebhook(runner: CheckRunner, cluster: Cluster, namespace?: string): Promise<Installation> {
  const registrations = await runner.attempt("registration", () => findRegistrations(cluster));
  if (registrations?.length === 0) {
    runner.add("registration", NOT_REGISTERED);
    return { homes: [] };
  }
  if (!registrations) runner.add("replicas", UNREGISTERED);
  for (const registration of registrations ?? []) {
    runner.add("registration", checkRegistration(registration));
    await runner.run("replicas", () => checkReplicas(cluster, registration));
  }
  const probe = await runner.attempt("admission", () => probeAdmission(cluster, namespace));
  const bundles = (registrations ?? []).map((registration) => checkCaBundle(registration, Date.now()));
  // A caBundle that has not expired may still hold the wrong CA, which only the dry run's TLS handshake reveals.
  const bundlesValid = bundles.every(({ status }) => status !== "failed");
  const details = probe?.stores ? undefined : "It was not tried whether it signed the webhook's certificate.";
  const dated = bundles.map((result) => (result.status === "ok" ? { ...result, details } : result));
  runner.add("certificate", ...(bundlesValid && probe?.certificate ? [probe.certificate] : dated));
  if (probe) runner.add("admission", probe.result);
  return { probe, homes: homesOf(registrations) };
}
