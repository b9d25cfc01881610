import { podTerms } from "../../agent/pod-terms.ts";
import type { Terms } from "../../base/terms.ts";
import type { Plan } from "../../plan/plan.ts";
import type { VaultVariables } from "../vault-client/variables.ts";

/** The settings of `run` and `render` that take the place of a pod's. */
export type CommandTerms = Pick<
  Terms,
  "reader" | "storeNamespace" | "caCert" | "allowedStores" | "clientCert" | "startupTimeout" | "volumeSize"
>;

/** A variable is named with the prefix that the shell is set up with. */
export function commandTerms(namespaceFlag: string | undefined, variables?: VaultVariables): CommandTerms {
  const prefix = variables?.get("ADDR")?.name.replace(/ADDR$/, "") ?? "VAULT_";
  const namespaceVariable = namespaceFlag === undefined ? variables?.get("NAMESPACE")?.name : undefined;
  return {
    reader: "token",
    storeNamespace: namespaceVariable ?? "--store-namespace",
    caCert: `--store-ca-cert or ${prefix}CACERT`,
    allowedStores: "--allow-store",
    clientCert: `${prefix}CLIENT_CERT and ${prefix}CLIENT_KEY`,
    startupTimeout: "--timeout",
    volumeSize: undefined,
  };
}

/** The pod's annotations still apply under `run`, and one may have overridden the command's namespace. */
export function runTerms(plan: Plan, own: CommandTerms, ownNamespace = ""): Terms {
  const pod = podTerms(plan);
  const { storeNamespace } = (plan.store.namespace ?? "") === ownNamespace ? own : pod;
  return { ...pod, ...own, storeNamespace };
}
