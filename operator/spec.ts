import { parseStorePath } from "../base/paths.ts";
import { parseAuthPath, parseStoreAddress, parseStoreNamespace } from "../base/store-values.ts";
import { invalid, type Parser, parseRefresh, parseRole } from "../base/values.ts";
import { quoted } from "../base/words.ts";
import {
  DEFAULT_REFRESH,
  type KeyRenderer,
  readRenderer,
  rendererOf,
  templateKeyRenderer,
  valueAt,
} from "../controller/key-renderers.ts";
import type { Identity, Stores } from "../controller/stores.ts";
import { intervalOf, type Renderer } from "../engine/render/renderer.ts";
import type { Account } from "../kube/account-token.ts";
import type { Secret, SecretRequest } from "../templates/host.ts";
import type { Owner, Spec } from "./resource.ts";
import type { Target } from "./target.ts";

/** A spec that has been checked, and is ready to be carried out. */
export interface DesiredSecret {
  spec: Spec;
  identity: Identity;
  renderer: Renderer;
  target: Target;
  /** Milliseconds after which a certificate is replaced, though it is still good. */
  reissueAfter: number;
}

export interface SpecRules {
  stores: Stores;
  /** The operator's own service account, if it runs as one. */
  self?: Account;
}

const SECRET_KEY = /^(?!\.$|\.\.)[\w.-]{1,253}$/;

// Kubernetes fills a service-account-token Secret with a token, a bootstrap token lets a node join, and Mimir's own
// types hold the operator's state.
const REFUSED_TYPES = /^(kubernetes\.io\/service-account-token$|bootstrap\.kubernetes\.io\/|mimir\.norncorp\.com\/)/;

const optional = <Value>(text: string | undefined, parser: Parser<Value>, field: string): Value | undefined =>
  text === undefined ? undefined : parser(text, `spec.${field}`);

/** Rejects with a MimirError whose place is a field. */
export async function readSpec(spec: Spec, owner: Owner, rules: SpecRules): Promise<DesiredSecret> {
  const { mimirPath, method, parameters, target: { name = owner.name, type = "Opaque", ...content } = {} } = spec;
  if (REFUSED_TYPES.test(type)) {
    throw invalid("spec.target.type", `The operator makes no Secret of type ${quoted(type)}.`, "Use Opaque.");
  }
  const refresh = optional(spec.refreshInterval, parseRefresh, "refreshInterval");
  const settings = {
    label: `Secret ${name}`,
    definition: [mimirPath, method, parameters, content.data, content.templates, content.engine],
    interval: intervalOf(refresh ?? DEFAULT_REFRESH),
    keyFiles: keyFilesOf(spec),
  };
  return {
    spec,
    identity: identityOf(spec, owner, rules),
    renderer: rendererOf(await keyRenderersOf(spec), settings),
    target: { name, type },
    reissueAfter: intervalOf(refresh ?? "never"),
  };
}

/** With neither `data` nor `templates`, the Secret has whatever keys the store has. */
function keyFilesOf({ mimirPath, target: { data, templates } = {} }: Spec): Renderer["keyFiles"] {
  if (mimirPath === undefined || Object.keys({ ...data, ...templates }).length > 0) return undefined;
  return { secret: parseStorePath(mimirPath, "spec.mimirPath").path, prefix: "" };
}

function identityOf(spec: Spec, { namespace }: Owner, { stores, self }: SpecRules): Identity {
  const { serviceAccountName: name = "default", role, store = {} } = spec;
  if (namespace === self?.namespace && name === self.name) {
    throw invalid("spec.serviceAccountName", "It is the operator's own account.", "Name one of the app's.");
  }
  const choices = {
    role: optional(role, parseRole, "role"),
    address: optional(store.address, parseStoreAddress, "store.address"),
    storeNamespace: optional(store.namespace, parseStoreNamespace, "store.namespace"),
    authPath: optional(store.authPath, parseAuthPath, "store.authPath"),
  };
  return stores.identityOf({ namespace, name }, choices, "spec.store.address");
}

async function keyRenderersOf({ mimirPath, method, parameters, target = {} }: Spec): Promise<KeyRenderer[]> {
  const { data = {}, templates = {}, engine = "go" } = target;
  const [mapped, templated] = [Object.entries(data), Object.entries(templates)];
  checkKeys(Object.keys(data), Object.keys(templates));
  if (mimirPath === undefined && (mapped.length > 0 || templated.length === 0)) {
    throw invalid("spec.mimirPath", "It is missing.", "Give the secret's path, or use target.templates alone.");
  }
  if (mimirPath !== undefined) parseStorePath(mimirPath, "spec.mimirPath");
  const main: SecretRequest = { kind: method === "POST" ? "write" : "read", path: mimirPath ?? "", data: parameters };
  // A template that reads mimirPath shares the main request, so that all keys come from one certificate or account.
  const shared = (request: SecretRequest): SecretRequest =>
    request.kind === "read" && request.path === mimirPath ? main : request;
  const keyRenderers = await Promise.all(
    templated.map(([key, text]) =>
      templateKeyRenderer(key, { name: `spec.target.templates.${key}`, text, engine }, shared),
    ),
  );
  if (mapped.length === 0)
    return keyRenderers.length > 0 ? keyRenderers : [readRenderer(main, (secret) => allKeys(secret, main))];
  const pick = (secret: Secret): [string, Buffer][] =>
    mapped.map(([key, source]) => [key, valueAt(secret, source, main, `spec.target.data.${key}`)]);
  return [readRenderer(main, pick), ...keyRenderers];
}

function checkKeys(mapped: string[], templated: string[]): void {
  const bad = [...mapped, ...templated].find((key) => !SECRET_KEY.test(key));
  if (bad !== undefined) {
    throw invalid("spec.target", `${quoted(bad)} cannot be a Secret's key.`, "Use letters, digits, and . _ or -.");
  }
  const twice = mapped.find((key) => templated.includes(key));
  if (twice) throw invalid("spec.target", `${quoted(twice)} is in both data and templates.`, "Remove one of them.");
}

function allKeys(secret: Secret, request: SecretRequest): [string, Buffer][] {
  const place = "spec.mimirPath";
  const keys = [...secret.values.keys()];
  if (keys.length === 0) throw invalid(place, "The secret has no keys.", "Check the path.", "MIMIR_SECRET_EMPTY");
  const bad = keys.find((key) => !SECRET_KEY.test(key));
  if (bad !== undefined) {
    throw invalid(place, `Its key ${quoted(bad)} cannot be a Secret's key.`, "Give it another name in target.data.");
  }
  return keys.map((key) => [key, valueAt(secret, key, request, place)]);
}
