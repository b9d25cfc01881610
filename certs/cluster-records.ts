import type { ConfigurationOptions, V1ObjectMeta, V1OwnerReference, V1Secret } from "@kubernetes/client-node";
import { MimirError } from "../base/errors.ts";
import type { Kubernetes } from "../kube/config.ts";
import { onStatus } from "../kube/errors.ts";
import type { SecretData } from "./secret-format.ts";
import type { Registration, SharedRecords, SharedSecret } from "./shared-authority.ts";

/** On the Secret, with any value, it starts a rotation. */
const ROTATE_ANNOTATION = "mimir.norncorp.com/rotate";

const fieldManager = "mimir-webhook";
const NOT_FOUND = [404];
const CHANGED_OR_GONE = [409, 404];

export interface RecordNames {
  namespace: string;
  secret: string;
  /** Of the MutatingWebhookConfiguration, and of the validating one if there is one. */
  configuration: string;
}

type Kind = "Mutating" | "Validating";

interface Configuration {
  metadata?: V1ObjectMeta;
  webhooks?: { name: string; clientConfig: { caBundle?: string } }[];
}

const toBase64 = (text: string): string => Buffer.from(text).toString("base64");
const fromBase64 = (text = ""): string => Buffer.from(text, "base64").toString();
const mapValues = (data: SecretData, change: (value: string) => string): SecretData =>
  Object.fromEntries(Object.entries(data).map(([key, value]) => [key, change(value)]));

/** Writes are patches that carry a resourceVersion: fields unknown to the client survive, and a stale write fails. */
export class ClusterRecords implements SharedRecords {
  readonly place: string;
  readonly #kubernetes: Kubernetes;
  readonly #names: RecordNames;
  readonly #core;
  readonly #admission;

  constructor(kubernetes: Kubernetes, names: RecordNames) {
    this.place = `Secret ${names.namespace}/${names.secret}`;
    this.#kubernetes = kubernetes;
    this.#names = names;
    this.#core = kubernetes.config.makeApiClient(kubernetes.client.CoreV1Api);
    this.#admission = kubernetes.config.makeApiClient(kubernetes.client.AdmissionregistrationV1Api);
  }

  async read(): Promise<{ registrations: Registration[]; secret: SharedSecret }> {
    const [mutating, validating] = await Promise.all([this.#get("Mutating"), this.#get("Validating")]);
    if (!mutating) {
      throw new MimirError({
        code: "MIMIR_NOT_REGISTERED",
        place: this.#placeOf("Mutating"),
        reason: "It does not exist, so no pod is injected.",
        remedy: "If no installation is under way, apply the chart or the manifests again.",
      });
    }
    const registrations = [this.#registration("Mutating", mutating)];
    if (validating) registrations.push(this.#registration("Validating", validating));
    return { registrations, secret: this.#shared((await this.#getSecret()) ?? (await this.#createSecret(mutating))) };
  }

  #placeOf(kind: Kind): string {
    return `${kind}WebhookConfiguration ${this.#names.configuration}`;
  }

  #get(kind: Kind): Promise<Configuration | undefined> {
    const send = (options: ConfigurationOptions): Promise<Configuration> =>
      this.#admission[`read${kind}WebhookConfiguration`]({ name: this.#names.configuration }, options);
    return this.#kubernetes
      .call({ verb: "get", place: this.#placeOf(kind) }, send)
      .catch(onStatus(NOT_FOUND, undefined));
  }

  #registration(kind: Kind, { metadata, webhooks = [] }: Configuration): Registration {
    const publish = (bundle: string): Promise<boolean> => {
      const body = {
        metadata: { resourceVersion: metadata?.resourceVersion },
        webhooks: webhooks.map(({ name }) => ({ name, clientConfig: { caBundle: toBase64(bundle) } })),
      };
      const patch = { name: this.#names.configuration, body, fieldManager };
      const send = (options: ConfigurationOptions): Promise<Configuration> =>
        this.#admission[`patch${kind}WebhookConfiguration`](patch, options);
      const contentType = this.#kubernetes.client.PatchStrategy.StrategicMergePatch;
      return this.#kubernetes
        .call({ verb: "patch", place: this.#placeOf(kind), contentType }, send)
        .then(() => true, onStatus(CHANGED_OR_GONE, false));
    };
    return { bundles: webhooks.map(({ clientConfig }) => fromBase64(clientConfig.caBundle)), publish };
  }

  #getSecret(): Promise<V1Secret | undefined> {
    const { namespace, secret: name } = this.#names;
    return this.#kubernetes
      .call({ verb: "get", place: this.place }, (options) =>
        this.#core.readNamespacedSecret({ namespace, name }, options),
      )
      .catch(onStatus(NOT_FOUND, undefined));
  }

  /** By server-side apply, the one way to create that RBAC can limit to a name. It sets no data, so it races safely. */
  #createSecret({ metadata }: Configuration): Promise<V1Secret> {
    // Uninstalling deletes the configuration, and with it the authority's key.
    const owner: V1OwnerReference = {
      apiVersion: "admissionregistration.k8s.io/v1",
      kind: "MutatingWebhookConfiguration",
      name: this.#names.configuration,
      uid: metadata?.uid as string,
    };
    const body = { apiVersion: "v1", kind: "Secret", metadata: { name: this.#names.secret, ownerReferences: [owner] } };
    return this.#patchSecret("create", this.#kubernetes.client.PatchStrategy.ServerSideApply, body);
  }

  #shared({ metadata, data = {} }: V1Secret): SharedSecret {
    const write = (next: SecretData): Promise<boolean> => {
      const body = {
        metadata: { resourceVersion: metadata?.resourceVersion, annotations: { [ROTATE_ANNOTATION]: null } },
        data: mapValues(next, toBase64),
      };
      const written = this.#patchSecret("patch", this.#kubernetes.client.PatchStrategy.MergePatch, body);
      return written.then(() => true, onStatus(CHANGED_OR_GONE, false));
    };
    const rotationRequested = metadata?.annotations?.[ROTATE_ANNOTATION] !== undefined;
    return { data: mapValues(data, fromBase64), rotationRequested, write };
  }

  #patchSecret(verb: string, contentType: string, body: object): Promise<V1Secret> {
    const { namespace, secret: name } = this.#names;
    return this.#kubernetes.call({ verb, place: this.place, contentType }, (options) =>
      this.#core.patchNamespacedSecret({ namespace, name, body, fieldManager }, options),
    );
  }
}
