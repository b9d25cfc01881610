/** vault-k8s or one of its forks. All read the same annotations, each under its own prefix and with its own paths. */
export interface Variant {
  prefix: string;
  /** Starts the names of its volumes and containers. */
  product: "vault" | "openbao" | "bao";
  /** The parent of the default folders `secrets`, `custom` and `tls`. */
  root: string;
}

/** Where a pod has one annotation under two prefixes, the earlier wins, as in OpenBao's injector. */
export const VARIANTS: readonly Variant[] = [
  { prefix: "openbao.org/", product: "openbao", root: "/vault" },
  { prefix: "openbao.openbao.org/", product: "openbao", root: "/openbao" },
  { prefix: "openbao.openbao.com/", product: "openbao", root: "/openbao" },
  { prefix: "bao.openbao.org/", product: "bao", root: "/bao" },
  { prefix: "vault.hashicorp.com/", product: "vault", root: "/vault" },
];

export const variantOf = (key: string): Variant | undefined => VARIANTS.find(({ prefix }) => key.startsWith(prefix));

const OPT_INS = VARIANTS.map((variant) => ({ variant, key: `${variant.prefix}agent-inject` }));

/** Finds the pod's `agent-inject` annotation, whatever its value. Its prefix decides the default paths. */
export const optInOf = (all: Record<string, unknown>): { variant: Variant; key: string } | undefined =>
  OPT_INS.find(({ key }) => key in all);
