import type { LogLevel } from "../base/log.ts";
import type { Refresh } from "../base/values.ts";

export type { Refresh };

/** Raise it, and migrate in `decodePlan`, when a field changes meaning. A new optional field needs neither. */
export const PLAN_VERSION = 1;

export const ENV_FILE = "secrets.env";

/** As Vault Agent's file sink writes it. */
export const TOKEN_MODE = 0o640;

export interface StoreSettings {
  address: string;
  namespace?: string;
  /** PEM. When given, it replaces the system's authorities. */
  caCert?: string;
  /** Other addresses that the administrator allows, and so that a standby may redirect to. */
  allowed: string[];
  /** KV mounts and their versions, for stores where they cannot be detected. */
  kvMounts?: [mount: string, version: 1 | 2][];
  tls?: TlsSettings;
}

/** The pod's own say in the connection. Paths are in the agent's container. */
export interface TlsSettings {
  /** A PEM file, or a folder of them, in place of `caCert`. */
  caPath?: string;
  certFile?: string;
  keyFile?: string;
  serverName?: string;
  skipVerify?: boolean;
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
  /** A file in the agent's container, read at its start in place of `text`. */
  file?: string;
  /** In place of the plan's. */
  delimiters?: [left: string, right: string];
  /** A missing key prints `<no value>` with a warning, instead of failing. */
  lenient?: boolean;
}

export const ENV_FORMATS = ["shell", "dotenv", "docker", "systemd", "properties", "json"] as const;
export type EnvFormat = (typeof ENV_FORMATS)[number];

export type Action =
  | { kind: "signal"; signal: string; process: string }
  | { kind: "http"; url: string }
  | { kind: "exec"; command: string }
  | { kind: "restart" };

/** What `mimir:PATH#KEY` names. */
export interface SecretReference {
  path: string;
  key: string;
}

/** A container whose command is wrapped, to give it real variables. */
export interface Launcher {
  container: string;
  /** Whether it gets every variable of the env file. */
  all: boolean;
  variables: (SecretReference & { name: string })[];
}

/** Containers by the way that they are restarted. */
export interface ContainerRestarts {
  probed: string[];
  signalled: string[];
  /** Milliseconds from SIGTERM to SIGKILL. */
  grace: number;
}

/** What `file-NAME`, `perms-NAME` and their kin say about one named file. */
export interface FileSettings {
  name: string;
  /** Absolute for a file in one of the other shared folders. */
  path?: string;
  perms?: number;
  refresh?: Refresh;
  /** An absolute path among the app's own files. */
  mount?: string;
  onChange?: Action | "none";
}

export interface RenewalSettings {
  /** The share of a credential's lifetime by which it is renewed or replaced. */
  fraction: number;
  /** How long the app may go on using a replaced credential, in milliseconds. */
  overlap: number;
}

/** For pods whose apps and commands may write among the files. */
export interface Sharing {
  /** The folders that take files besides `mountPath`. */
  folders: string[];
  /** What else is mounted in the agent for templates to read. */
  readable: string[];
  /** Files are never links: no swap will follow, or a command moves, copies or edits them. */
  plain: boolean;
}

/** The store's API, served on the pod's loopback address. */
export interface ApiProxySettings {
  port: number;
  /** When a request is sent with the agent's token. */
  lendToken: "never" | "if-absent" | "always";
  /** Whether `POST /agent/v1/quit` is answered. */
  quit: boolean;
}

/** Everything that the agent does in one pod. It holds no secret. */
export interface Plan {
  version: typeof PLAN_VERSION;
  /** `background` is `single` without holding the app back. */
  mode: "sidecar" | "init" | "single" | "background";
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
  envFormat: EnvFormat;
  /** For `env-format: none`. */
  noEnvFile?: boolean;
  fileKeyRefs?: SecretReference[];
  launchers?: Launcher[];
  onChange?: Action | "none";
  /** The longest random delay before an action, in milliseconds. */
  onChangeSpread?: number;
  restart?: ContainerRestarts | "pod";
  logLevel: LogLevel;
  metricsPort?: number;
  /** The pod's service mesh, named in connection errors. */
  mesh?: string;
  sharing?: Sharing;
  /** Files that hold the agent's own token. */
  tokenFiles?: string[];
  /** Whether actions follow the first render too. */
  actAtStart?: boolean;
  /** Whether tokens and leases are left to run out when the pod ends. */
  keepTokens?: boolean;
  apiProxy?: ApiProxySettings;
}

export function settingsOf(plan: Plan, name: string): FileSettings & { path: string; perms: number } {
  const own = plan.files.find((file) => file.name === name);
  return { ...own, name, path: own?.path ?? name, perms: own?.perms ?? plan.perms };
}

/** A file's own action replaces the pod's. Per-key files and variables have no name, and take the pod's. */
export function actionOf(plan: Plan, name: string | undefined): Action | undefined {
  const action = plan.files.find((file) => file.name === name)?.onChange ?? plan.onChange;
  return action === "none" ? undefined : action;
}

export function actionsOf({ onChange, files }: Plan): Action[] {
  return [onChange, ...files.map((file) => file.onChange)].filter((action) => typeof action === "object");
}

/** A restart takes a replica away for a while, and a reload does not. */
export function spreadOf(plan: Plan, { kind }: Action): number {
  return plan.onChangeSpread ?? (kind === "restart" ? 15_000 : 1000);
}

export function usesShell({ launchers, restart }: Plan): boolean {
  return launchers !== undefined || (typeof restart === "object" && restart.probed.length > 0);
}

export function usesRuntimeVolume({ fileKeyRefs, launchers, restart, files }: Plan): boolean {
  return Boolean(fileKeyRefs || launchers || typeof restart === "object" || files.some(({ mount }) => mount));
}

export const hasEnvFile = ({ secrets, noEnvFile }: Plan): boolean => secrets.length > 0 && !noEnvFile;
