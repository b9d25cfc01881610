/**
 * The Vault servers that the administrator allows, and how to log in to them.
 * The webhook, operator and CSI provider all obey it.
 */
export interface StorePolicy {
  storeAddress: string;
  /** Further addresses that a pod may name. */
  allowedStores: string[];
  storeCaCert?: string;
  storeNamespace?: string;
  authPath: string;
  /** Absent for the API server's default. */
  tokenAudience?: string;
  /** Audiences that differ by store address. */
  storeAudiences: Record<string, string>;
}
