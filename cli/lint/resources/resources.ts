import type { StorePolicy } from "../../../base/store-policy.ts";
import { type Choices, type Identity, Stores } from "../../../controller/stores.ts";
import type { Account } from "../../../kube/account-token.ts";
import type { ManifestObject, ManifestPod } from "../../manifests/objects.ts";
import { specSurprises } from "../../manifests/surprises.ts";
import { isUnknown } from "../installation.ts";
import { NamespaceIndex } from "../namespace-index.ts";
import { withoutPatches } from "./left-alone.ts";
import { checkMimirSecret, isMimirSecret } from "./mimir-secret.ts";
import { type ClassMount, checkClass, classMountsOf, isOurClass } from "./provider-class.ts";
import type { ResourceReport } from "./resource-report.ts";

/** With no store flags the allow list is unknown, so any well-formed address is accepted. */
class AnyStore extends Stores {
  override identityOf(account: Account, choices: Choices, place: string): Identity {
    return super.identityOf(account, { ...choices, address: undefined }, place);
  }
}

/** A report for each MimirSecret, and for each SecretProviderClass whose provider is Mimir. No request is made. */
export async function checkResources(
  objects: ManifestObject[],
  pods: ManifestPod[],
  policy: StorePolicy,
): Promise<ResourceReport[]> {
  const stores = new (isUnknown(policy) ? AnyStore : Stores)(policy, {});
  const mounts = new NamespaceIndex<ClassMount>();
  for (const mount of pods.flatMap(classMountsOf))
    mounts.add(mount.attributes.secretProviderClass ?? "", mount.pod, mount);
  const reports: ResourceReport[] = [];
  for (const object of withoutPatches(objects)) {
    if (!isMimirSecret(object) && !isOurClass(object)) continue;
    const { findings, access } = isMimirSecret(object)
      ? await checkMimirSecret(object, stores)
      : await checkClass(object, mounts.find(object.resource.metadata?.name ?? "", object), stores);
    reports.push({ findings: [...findings, ...specSurprises(object)], access });
  }
  return reports;
}
