/**
 * What the user calls each setting that a remedy names: an annotation, a resource's field, a flag or a variable.
 * An optional one is absent where there is no such setting, and the remedy then does without it.
 */
export interface Terms {
  /** Whose policies decide what may be read. */
  reader: "role" | "token";
  role: string;
  authPath: string;
  storeNamespace: string;
  audience: string;
  caCert: string;
  allowedStores: string;
  clientCert?: string;
  kvMounts?: string;
  refresh?: string;
  startupTimeout?: string;
  volumeSize?: string;
  memoryLimit?: string;
  fileName?: string;
  onChange?: string;
  /** The folder of a lone template, which has no ConfigMap and no other template beside it. */
  templateFolder?: string;
}

/** The settings that the administrator has for every pod and resource. */
export const CHART_TERMS = {
  reader: "role",
  caCert: "the chart's store.caCert",
  allowedStores: "the chart's store.allowedAddresses (--allow-store)",
} as const;

export const ANNOTATION_TERMS: Terms = {
  ...CHART_TERMS,
  role: "the role annotation",
  authPath: "auth-path",
  storeNamespace: "store-namespace",
  audience: "token-audience",
  kvMounts: "kv-mounts",
  refresh: "refresh",
  startupTimeout: "startup-timeout",
  volumeSize: "volume-size",
  memoryLimit: "memory-limit",
  fileName: "file-NAME",
  onChange: "on-change",
};

// A process serves one kind of user for its whole life: a pod, MimirSecrets, classes, or a person at a terminal.
// So its terms are set once as it starts, and need not be passed down to every place that can fail.
let current = ANNOTATION_TERMS;

export const terms = (): Terms => current;

export function useTerms(chosen: Terms): void {
  current = chosen;
}
