import { parseStorePath } from "../base/paths.ts";
import { parseAuthPath, parseStoreAddress, parseStoreNamespace } from "../base/store-values.ts";
import { invalid, type Parser, parseRefresh, parseRole } from "../base/values.ts";
import { quoted } from "../base/words.ts";
import { DEFAULT_REFRESH, type KeyDefinition, SECRET_KEY } from "../controller/key-renderers.ts";
import { checkBudget } from "../controller/render/budget.ts";
import type { RendererSettings } from "../controller/render/budgeted-renderer.ts";
import { COMPILE_TASK } from "../controller/render/pass.ts";
import { unguarded } from "../controller/render/task.ts";
import type { Identity, Stores } from "../controller/stores.ts";
import { intervalOf, type Renderer } from "../engine/render/renderer.ts";
import type { Account } from "../kube/account-token.ts";
import type { SecretRequest } from "../templates/host.ts";
import type { Owner, Spec } from "./resource.ts";
import type { Target } from "./target.ts";

/** A spec that has been checked, and is ready to be carried out. */
export interface DesiredSecret {
  spec: Spec;
  identity: Identity;
  keys: KeyDefinition[];
  rendering: Omit<RendererSettings, "checked">;
  target: Target;
  /** Milliseconds after which a certificate is replaced, though it is still good. */
  reissueAfter: number;
}

export interface SpecRules {
  stores: Stores;
  /** The operator's own service account, if it runs as one. */
  self?: Account;
}

// Kubernetes fills a service-account-token Secret with a token, a bootstrap token lets a node join, and Mimir's own
// types hold the operator's state.
const REFUSED_TYPES = /^(kubernetes\.io\/service-account-token$|bootstrap\.kubernetes\.io\/|mimir\.norncorp\.com\/)/;

const optional = <Value>(text: string | undefined, parser: Parser<Value>, field: string): Value | undefined =>
  text === undefined ? undefined : parser(text, `spec.${field}`);

/** All that can be checked without a store, in this thread. Rejects with a MimirError whose place is a field. */
export async function readSpec(spec: Spec, owner: Owner, rules: SpecRules): Promise<DesiredSecret> {
  checkSize(spec);
  const desired = readFields(spec, owner, rules);
  await COMPILE_TASK.run(desired.keys, unguarded);
  return desired;
}

/** Comes first, since each later step over a hundred thousand keys would hold up the thread. */
export function checkSize({ parameters = {}, target: { data = {}, templates = {} } = {} }: Spec): void {
  checkBudget("keys", Object.keys(parameters).length, "spec.parameters");
  checkBudget("keys", Object.keys(data).length + Object.keys(templates).length, "spec.target");
}

/** The part of `readSpec` that is always quick: it compiles no template. */
export function readFields(spec: Spec, owner: Owner, rules: SpecRules): DesiredSecret {
  const { mimirPath, method, parameters, target: { name = owner.name, type = "Opaque", ...content } = {} } = spec;
  if (REFUSED_TYPES.test(type)) {
    throw invalid("spec.target.type", `The operator makes no Secret of type ${quoted(type)}.`, "Use Opaque.");
  }
  const refresh = optional(spec.refreshInterval, parseRefresh, "refreshInterval");
  const identity = identityOf(spec, owner, rules);
  const keys = keysOf(spec);
  const rendering = {
    namespace: owner.namespace,
    place: "spec",
    output: "secretBytes" as const,
    label: `Secret ${name}`,
    definition: [mimirPath, method, parameters, content.data, content.templates, content.engine],
    interval: intervalOf(refresh ?? DEFAULT_REFRESH),
    keyFiles: keyFilesOf(spec),
  };
  return {
    spec,
    identity,
    keys,
    rendering,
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

function keysOf({ mimirPath, method, parameters, target = {} }: Spec): KeyDefinition[] {
  const { data = {}, templates = {}, engine = "go" } = target;
  const [mapped, templated] = [Object.entries(data), Object.entries(templates)];
  checkKeys(Object.keys(data), Object.keys(templates));
  if (mimirPath === undefined && (mapped.length > 0 || templated.length === 0)) {
    throw invalid("spec.mimirPath", "It is missing.", "Give the secret's path, or use target.templates alone.");
  }
  if (mimirPath !== undefined) parseStorePath(mimirPath, "spec.mimirPath");
  const request: SecretRequest = {
    kind: method === "POST" ? "write" : "read",
    path: mimirPath ?? "",
    data: parameters,
  };
  if (mapped.length + templated.length === 0) return [{ kind: "all", request, place: "spec.mimirPath" }];
  // A template that reads mimirPath shares the main request, so that all keys come from one certificate or account.
  const shared = mimirPath === undefined ? undefined : request;
  return [
    ...mapped.map(([name, key]) => ({ kind: "value" as const, name, request, key, place: `spec.target.data.${name}` })),
    ...templated.map(([name, text]) => {
      const source = { name: `spec.target.templates.${name}`, text, engine };
      return { kind: "template" as const, name, source, shared };
    }),
  ];
}

function checkKeys(mapped: string[], templated: string[]): void {
  const bad = [...mapped, ...templated].find((key) => !SECRET_KEY.test(key));
  if (bad !== undefined) {
    throw invalid("spec.target", `${quoted(bad)} cannot be a Secret's key.`, "Use letters, digits, and . _ or -.");
  }
  const templates = new Set(templated);
  const twice = mapped.find((key) => templates.has(key));
  if (twice) throw invalid("spec.target", `${quoted(twice)} is in both data and templates.`, "Remove one of them.");
}
