import type { V1MutatingWebhook } from "@kubernetes/client-node";
import { authoritiesIn } from "../../certs/secret-format.ts";
import { isValidAt, validityOf } from "../../certs/validity.ts";
import { pathOf } from "../../kube/client.ts";
import { failed, ok, type Result, skipped, warning } from "./check.ts";
import type { Cluster } from "./cluster.ts";
import { isReady, type LivePod } from "./live-objects.ts";

const WEBHOOK_NAME = "inject.mimir.norncorp.com";

export interface Registration extends V1MutatingWebhook {
  /** The name of the MutatingWebhookConfiguration. */
  configuration: string;
}

export async function findRegistrations(cluster: Cluster): Promise<Registration[]> {
  const path = pathOf("apis/admissionregistration.k8s.io/v1", "mutatingwebhookconfigurations");
  const found: Registration[] = [];
  const visit = ({ metadata, webhooks = [] }: { metadata: { name: string }; webhooks?: V1MutatingWebhook[] }): void => {
    const webhook = webhooks.find(({ name }) => name === WEBHOOK_NAME);
    if (webhook) found.push({ ...webhook, configuration: metadata.name });
  };
  await cluster.list(path, {}, visit, "list mutatingwebhookconfigurations");
  return found;
}

export const NOT_REGISTERED = failed(
  "MIMIR_NOT_INSTALLED",
  `No MutatingWebhookConfiguration has the webhook ${WEBHOOK_NAME}, so no pod is injected.`,
  "Install the chart, or check that this is the cluster you mean.",
);

export function checkRegistration({ configuration, failurePolicy }: Registration): Result {
  if (failurePolicy !== "Ignore")
    return ok(`MutatingWebhookConfiguration ${configuration} sends opted-in pods to Mimir, and fails closed.`);
  const message = `${configuration} has failurePolicy Ignore: while the webhook is down, pods start without secrets.`;
  return warning("MIMIR_FAILS_OPEN", message, "Set it to Fail, as the chart does.");
}

const uncounted = (reason: string): Result =>
  skipped(`${reason}, so its replicas were not counted.`, "See for yourself that two or more are ready.");

export async function checkReplicas(cluster: Cluster, { clientConfig }: Registration): Promise<Result[]> {
  if (!clientConfig.service) return [uncounted("The webhook is registered by its URL")];
  const { namespace, name } = clientConfig.service;
  const path = pathOf("api/v1", "services", namespace, name);
  const service = await cluster.find<{ spec: { selector?: object } }>(path, `get services in ${namespace}`);
  if (!service) {
    return [
      failed("MIMIR_WEBHOOK_DOWN", `The Service ${namespace}/${name} does not exist.`, "Install the chart again."),
    ];
  }
  const labelSelector = Object.entries(service.spec.selector ?? {})
    .map((label) => label.join("="))
    .join(",");
  if (!labelSelector) return [uncounted(`The Service ${namespace}/${name} has no selector`)];
  const pods: LivePod[] = [];
  const keep = (pod: LivePod): void => void pods.push(pod);
  await cluster.list(pathOf("api/v1", "pods", namespace), { labelSelector }, keep, `list pods in ${namespace}`);
  const ready = pods.filter(isReady).length;
  const count = `${ready} of ${pods.length} behind the Service ${namespace}/${name} are ready.`;
  if (ready >= 2) return [ok(count)];
  const look = `kubectl -n ${namespace} describe pods -l ${labelSelector}`;
  const remedy = pods.length > ready ? `See why with: ${look}` : "Scale its Deployment to two replicas or more.";
  return ready === 0
    ? [failed("MIMIR_WEBHOOK_DOWN", `${count} No opted-in pod can be created.`, remedy)]
    : [warning("MIMIR_ONE_REPLICA", `${count} While it restarts, no opted-in pod can be created.`, remedy)];
}

// A caBundle that expires within this time gets a warning. Mimir rotates its own CA well before that.
const EXPIRY_WARNING = 7 * 86_400_000;

export const CA_BUNDLE_REMEDY =
  "Put the CA that signed the webhook's certificate in its caBundle. Where Mimir or cert-manager keeps it, see their " +
  "logs, and stop whatever else applies a caBundle, such as a GitOps sync.";

export function checkCaBundle({ configuration, clientConfig }: Registration, now: number): Result {
  const pem = Buffer.from(clientConfig.caBundle ?? "", "base64").toString();
  const authorities = authoritiesIn(pem);
  const valid = authorities.map(({ cert }) => validityOf(cert)).filter((validity) => isValidAt(validity, now));
  if (valid.length === 0) {
    const flaw = authorities.length === 0 ? "holds no certificate" : "has expired, or is not valid yet";
    return failed("MIMIR_CA_BUNDLE", `The caBundle of ${configuration} ${flaw}.`, CA_BUNDLE_REMEDY);
  }
  const end = Math.max(...valid.map(({ notAfter }) => notAfter));
  const message = `The caBundle of ${configuration} expires on ${new Date(end).toISOString().slice(0, 10)}.`;
  return end - now > EXPIRY_WARNING
    ? ok(message)
    : warning("MIMIR_CA_BUNDLE", message, "Check that the CA is being renewed.");
}
