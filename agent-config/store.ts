import { parseStoreAddress, parseStoreNamespace } from "../base/store-values.ts";
import type { StoreSettings, TlsSettings } from "../plan/plan.ts";
import type { Block, Type } from "./block.ts";
import type { Context } from "./context.ts";
import { BOOLEAN, TEXT } from "./types.ts";

const HOST_NAME: Type<string> = {
  wanted: "a name that the store's certificate has",
  read: (value) => (value.kind === "text" && /^[\w.:*-]{1,253}$/.test(value.text) ? value.text : undefined),
};

/** The `vault` block, under the administrator's rules. As in vault-k8s, the pod's annotations win over it. */
export function readStore(vault: Block, context: Context): StoreSettings {
  const { store } = context.plan;
  const address = addressOf(vault, context);
  const namespace = vault.parse("namespace", vault.get("namespace", TEXT), parseStoreNamespace) || undefined;
  const tls = tlsOf(vault, address, context);
  vault.accept("retry");
  vault.reportUnknown();
  const allowed = [store.address, ...store.allowed].filter((other) => other !== address);
  return { ...store, address, allowed, namespace, tls };
}

function addressOf(vault: Block, { plan: { store }, rules, anyStore }: Context): string {
  const address = vault.parse("address", vault.get("address", TEXT), parseStoreAddress) ?? store.address;
  if (address === store.address) return address;
  if (rules.addressFixedBy) {
    const reason = `address has no effect: ${rules.addressFixedBy}, ${store.address}, wins over it.`;
    vault.warn("address", { code: "MIMIR_CONFIG_IGNORED", reason, remedy: "Remove one of the two." });
    return store.address;
  }
  if (anyStore) return address;
  if (store.allowed.includes(address)) {
    const reason = `Mimir uses this store. vault-k8s overrides it with its own address, which here would be ${store.address}.`;
    vault.warn("address", {
      code: "MIMIR_CONFIG_DOUBTFUL",
      reason,
      remedy: "Name the store in the service annotation, which both obey.",
    });
    return address;
  }
  vault.refuse("address", {
    code: "MIMIR_STORE_NOT_ALLOWED",
    reason: `${address} is not a store that the administrator allows. vault-k8s overrides this line with its own address.`,
    remedy: `Remove the line to use ${store.address}, name an allowed store, or have this one added with --allow-store.`,
  });
  return store.address;
}

function tlsOf(vault: Block, address: string, { plan: { store }, rules, paths }: Context): TlsSettings | undefined {
  const own = store.tls ?? {};
  vault.accept("ca_cert", "ca_path", "client_cert", "client_key", "tls_server_name");
  const tls = {
    // Vault's client reads a folder of authorities only if it has been given no other.
    caPath: own.caPath ?? paths.input(vault, "ca_cert") ?? (store.caCert ? undefined : paths.input(vault, "ca_path")),
    certFile: own.certFile ?? paths.input(vault, "client_cert"),
    keyFile: own.keyFile ?? paths.input(vault, "client_key"),
    serverName: own.serverName ?? vault.get("tls_server_name", HOST_NAME),
    skipVerify: (vault.get("tls_skip_verify", BOOLEAN) && address.startsWith("https:")) || own.skipVerify,
  };
  if (tls.skipVerify && !rules.allowSkipVerify) {
    vault.refuse("tls_skip_verify", {
      code: "MIMIR_STORE_NOT_ALLOWED",
      reason: "The administrator does not let pods turn off the check of the store's certificate.",
      remedy: "Remove it and give the CA in ca_cert or the chart's store.caCert, or ask for --allow-tls-skip-verify.",
    });
  }
  if (!own.certFile) checkPair(vault);
  return Object.values(tls).some(Boolean) ? tls : undefined;
}

function checkPair(vault: Block): void {
  const [given, other] = ["client_cert", "client_key"].filter((key) => vault.get(key, TEXT));
  const reason = "client_cert and client_key belong together.";
  if (given && !other) vault.refuse(given, { code: "MIMIR_VALUE_INVALID", reason, remedy: "Give both, or neither." });
}
