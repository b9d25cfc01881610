import type { LogLevel } from "../base/log.ts";

/** Raise it, and migrate in `decodePlan`, when a field changes meaning. A new optional field needs neither. */
export const PLAN_VERSION = 1;

export const ENV_FILE = "secrets.env";

/** Milliseconds between reads of a secret that has no lease. */
export type Refresh = number | "never";

export interface StoreSettings {
  address: string;
  namespace?: string;
  /** PEM. When given, it replaces the system's authorities. */
  caCert?: string;
  /** Other addresses that the administrator allows, and so that a standby may redirect to. */
  allowed: string[];
  /** KV mounts and their versions, for stores where they cannot be detected. */
  kvMounts?: [mount: string, version: 1 | 2][];
}

export interface AuthSettings {
  /** The mount's name, without `auth/`. */
  path: string;
  role: string;
  /** Absent for the API server's default. */
  audience?: string;
}

export interface SecretSpec {
  path: string;
  /** Absent: the path is the prefix. Empty: there is none. */
  prefix?: string;
}

export interface InlineTemplate {
  name: string;
  text: string;
  engine: "go" | "handlebars";
}

/** What `file-NAME`, `perms-NAME` and their kin say about one named file. */
export interface FileSettings {
  name: string;
  path?: string;
  perms?: number;
  refresh?: Refresh;
}

export interface RenewalSettings {
  /** The share of a credential's lifetime by which it is renewed or replaced. */
  fraction: number;
  /** How long the app may go on using a replaced credential, in milliseconds. */
  overlap: number;
}

/** Everything that the agent does in one pod. It holds no secret. */
export interface Plan {
  version: typeof PLAN_VERSION;
  mode: "sidecar" | "init";
  store: StoreSettings;
  auth: AuthSettings;
  secrets: SecretSpec[];
  templates: InlineTemplate[];
  delimiters?: [left: string, right: string];
  files: FileSettings[];
  perms: number;
  /** Where the app sees the files, and so the path by which templates name them. */
  mountPath: string;
  refresh: Refresh;
  renewal: RenewalSettings;
  startupTimeout: number;
  logLevel: LogLevel;
  metricsPort?: number;
  /** The pod's service mesh, named in connection errors. */
  mesh?: string;
}

export function settingsOf(plan: Plan, name: string): FileSettings & { path: string; perms: number } {
  const own = plan.files.find((file) => file.name === name);
  return { ...own, name, path: own?.path ?? name, perms: own?.perms ?? plan.perms };
}
