import { errorsIn } from "../../base/errors.ts";
import { parseStoreAddress } from "../../base/store-values.ts";
import { splitList } from "../../base/values.ts";
import { counted } from "../../base/words.ts";
import { Stores } from "../../controller/stores.ts";
import { readAttributes } from "../../csi/attributes.ts";
import { readObjects } from "../../csi/objects.ts";
import { pathOf, type Resource } from "../../kube/client.ts";
import { onStatus } from "../../kube/errors.ts";
import { DEFAULT_POLICY } from "../../webhook/policy.ts";
import { kubeletFacts } from "../lint/resources/provider-class.ts";
import { NO_STORE } from "../manifests/offline.ts";
import { failedWithFault, ok, type Result } from "./check.ts";
import type { Cluster } from "./cluster.ts";
import { settingOf } from "./components.ts";
import { type Examined, groupByCause, targetOfKind } from "./grouping.ts";
import { fullName, type LivePod, scopeOf } from "./live-objects.ts";
import type { Scope } from "./scope.ts";

const DRIVER = "secrets-store.csi.k8s.io";
export const CLASS_API = "apis/secrets-store.csi.x-k8s.io/v1";

export interface ProviderClass extends Resource {
  spec?: { provider?: string; parameters?: Record<string, string> };
}

/** By `NAMESPACE/NAME`, of every provider. */
export type Classes = Map<string, ProviderClass>;

export const isOurs = (found: ProviderClass): boolean => found.spec?.provider === "mimir";

/** The pod's volumes of the driver. Each class is named as `NAMESPACE/NAME`. */
export const mountsOf = ({ metadata, spec }: LivePod): [className: string, attributes: Record<string, string>][] =>
  (spec.volumes ?? []).flatMap(({ csi: { driver, volumeAttributes = {} } = {} }) =>
    driver === DRIVER
      ? [[`${metadata.namespace}/${volumeAttributes.secretProviderClass ?? ""}`, volumeAttributes]]
      : [],
  );

/** Undefined if the cluster does not have the resource type. */
export function listClasses(cluster: Cluster, namespace?: string): Promise<Classes | undefined> {
  const found: Classes = new Map();
  const visit = (each: ProviderClass): void => void found.set(fullName(each), each);
  const label = `list secretproviderclasses ${scopeOf(namespace)}`;
  const listing = cluster.list(pathOf(CLASS_API, "secretproviderclasses", namespace), {}, visit, label);
  return listing.then(() => found, onStatus([404], undefined));
}

/** A volume's own attributes are laid over its class's parameters, so a class may leave `objects` to its `pods`. */
export async function checkClasses(
  classes: ProviderClass[],
  pods: LivePod[],
  { components, namespace }: Scope,
): Promise<Result[]> {
  const examined: Examined[] = [];
  const ownObjects = new Map(
    pods.flatMap(mountsOf).flatMap(([name, { objects }]) => (objects ? [[name, objects]] : [])),
  );
  for (const each of classes) {
    const parameters = { objects: ownObjects.get(fullName(each)) ?? "", ...each.spec?.parameters };
    examined.push([each, await problemsOf(parameters, components?.csi[0])]);
  }
  const wording = {
    lead: (names: string) => `SecretProviderClass ${names}:`,
    target: targetOfKind("secretproviderclass"),
  };
  const valid = examined.filter(([, found]) => found.length === 0).length;
  const subject = counted(valid, "SecretProviderClass", "SecretProviderClasses");
  const well = ok(`The parameters of ${subject} ${scopeOf(namespace)} are well formed. No path was tried.`);
  return [...groupByCause(examined, wording), ...(valid > 0 ? [well] : [])];
}

/** What the provider would refuse before it asks a store. */
async function problemsOf(parameters: Record<string, string>, provider?: LivePod): Promise<Result[]> {
  const attributes = { ...parameters, ...kubeletFacts("default") };
  const storeAddress = (provider && settingOf(provider, "STORE_ADDRESS")) ?? NO_STORE;
  const allowedStores = splitList((provider && settingOf(provider, "ALLOW_STORE")) ?? "");
  const stores = new Stores({ ...DEFAULT_POLICY, ...parsedStores(storeAddress, allowedStores) }, {});
  const steps = [
    async () => readAttributes(JSON.stringify(attributes), stores),
    () => readObjects(parameters.objects ?? ""),
  ];
  const outcomes = await Promise.allSettled(steps.map((step) => step()));
  stores.close();
  return outcomes
    .flatMap((outcome) => (outcome.status === "rejected" ? errorsIn(outcome.reason, "parameters") : []))
    .filter(({ code }) => code !== "MIMIR_STORE_NOT_ALLOWED" || storeAddress !== NO_STORE)
    .map(({ fault }) => failedWithFault(fault));
}

const parsedStores = (address: string, others: string[]): { storeAddress: string; allowedStores: string[] } => ({
  storeAddress: parseStoreAddress(address, "store.address"),
  allowedStores: others.map((other) => parseStoreAddress(other, "store.allowedAddresses")),
});
