export interface VaultSettings {
  address: string;
  namespace?: string;
  /** Other addresses that the administrator allows. A standby may redirect to these, and to no other. */
  allowed: string[];
  /** Added to the advice when Vault cannot be reached, by a caller that knows of a likely cause. */
  unreachableHint?: string;
}

export interface AuthSettings {
  /** The auth method's mount, without `auth/`; or, after a slash, its whole path from a namespace down. */
  path: string;
  /** Empty for a method that names no role. */
  role: string;
  /** That of the service account's token. Absent for the API server's default. */
  audience?: string;
}

/** KV mounts and their versions, for a Vault that does not let them be detected. */
export type KvMounts = [mount: string, version: 1 | 2][];
