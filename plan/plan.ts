import type { LogLevel } from "../base/log.ts";
import type { Refresh } from "../base/values.ts";
import type { LoginMethod } from "./login-method.ts";

export const ENV_FILE = "secrets.env";

/** The mode of a file that holds the agent's token: the same as Vault Agent's file sink uses. */
export const TOKEN_MODE = 0o640;

export interface StoreSettings {
  address: string;
  namespace?: string;
  /** CA certificates in PEM. When given, they replace the system's trusted authorities. */
  caCert?: string;
  /** The other addresses that the administrator allows. A standby server may redirect only to these. */
  allowed: string[];
  /** KV mounts and their versions, for stores where they cannot be detected. */
  kvMounts?: [mount: string, version: 1 | 2][];
  tls?: TlsSettings;
}

/** TLS overrides for one pod. The paths are inside the agent's container. */
export interface TlsSettings {
  /** A PEM file, or a folder of them, in place of `caCert`. */
  caPath?: string;
  certFile?: string;
  keyFile?: string;
  serverName?: string;
  skipVerify?: boolean;
}

export interface AuthSettings {
  /** Where the auth method is mounted, without the leading `auth/`. */
  path: string;
  /** Empty for a method that names no role. */
  role: string;
  /** The service account token's audience. Absent for the API server's default. */
  audience?: string;
  /** Absent for kubernetes and jwt auth, which send the token of the agent's `--token-file`. */
  method?: LoginMethod;
}

export interface SecretSpec {
  path: string;
  /** Starts the names of the secret's variables. Absent, the path is used; empty, there is no prefix. */
  prefix?: string;
}

export interface InlineTemplate {
  name: string;
  text: string;
  engine: "go" | "handlebars";
  /** A file in the agent's container, read at its start in place of `text`. */
  file?: string;
  /** Where it is written in Vault Agent's configuration. Errors name this, and not an annotation. */
  origin?: string;
  /** Overrides `Plan.delimiters` for this template. */
  delimiters?: [left: string, right: string];
  /** A missing key prints `<no value>` with a warning, instead of failing. */
  lenient?: boolean;
}

export const ENV_FORMATS = ["shell", "dotenv", "docker", "systemd", "properties", "json"] as const;
export type EnvFormat = (typeof ENV_FORMATS)[number];

export type Action =
  | { kind: "signal"; signal: string; process: string }
  | { kind: "http"; url: string }
  | { kind: "exec"; command: string; timeout?: number }
  | { kind: "restart" };

/** One key of one secret, as a container's variable asks for it with the value `mimir:PATH#KEY`. */
export interface SecretReference {
  path: string;
  key: string;
}

export interface FileKeyRef extends SecretReference {
  /** Whether a launcher sets the variable too, so that a value which the kubelet cannot read may be left out. */
  optional?: boolean;
}

/** A container whose command is wrapped in a shell script that exports secrets as environment variables. */
export interface Launcher {
  container: string;
  /** Whether it gets every variable of the env file. */
  all: boolean;
  variables: (SecretReference & { name: string })[];
  /**
   * Whether the script refuses a program with `=` in its path, where `env` would print the variables. The first
   * release's plans lack it and keep their script, since a changed one could restart a running app.
   */
  checkPath?: boolean;
}

/** The containers to restart on a change: `probed` by failing a liveness probe, `signalled` by SIGTERM. */
export interface ContainerRestarts {
  probed: string[];
  signalled: string[];
  /** Milliseconds from SIGTERM to SIGKILL. */
  grace: number;
}

/** Overrides for one named file, from annotations such as `file-NAME` and `perms-NAME`. */
export interface FileSettings {
  name: string;
  /** Relative to `Plan.mountPath`, or absolute for a file in one of `Sharing.folders`. */
  path?: string;
  perms?: number;
  refresh?: Refresh;
  /** An absolute path at which this one file is also mounted in the app's containers. */
  mount?: string;
  onChange?: Action | "none";
}

export interface RenewalSettings {
  /** The share of a credential's lifetime by which it is renewed or replaced. */
  fraction: number;
  /** How long the app may go on using a replaced credential, in milliseconds. */
  overlap: number;
}

/** Set for pods with vault-k8s's annotations, whose apps and commands may write in the secrets folders. */
export interface Sharing {
  /** The folders besides `Plan.mountPath` that the agent writes to. */
  folders: string[];
  /** The agent's other mounts, from which templates may read files. */
  readable: string[];
  /** Those of them that `writeToFile` may write to. The agent touches none until a template does. */
  writable?: string[];
  /** Always true in a new plan, for older agents, which write symlinks without it. This agent never does. */
  plain: boolean;
  /** That of the pod's annotations, for remedies to name them by. Absent for `vault.hashicorp.com/`. */
  prefix?: string;
}

/** The store's API, served on the pod's loopback address. */
export interface ApiProxySettings {
  port: number;
  /** When the proxy adds the agent's own token to an app's request. */
  lendToken: "never" | "if-absent" | "always";
  /** Whether `POST /agent/v1/quit` is answered. */
  quit: boolean;
  /** The loopback address of a `listener` in Vault Agent's configuration. Annotations name none, and get 127.0.0.1. */
  host?: string;
  /** Whether a request needs the header `X-Vault-Request: true`. */
  requireHeader?: boolean;
  /** Whether each request goes to the store, and the app is left to renew its own leases. */
  uncached?: boolean;
}

/** For a pod with `agent-configmap`: where Vault Agent's configuration is, and what it may ask for. */
export interface AgentConfigRules {
  configMap: string;
  /** Where the configuration expects its own ConfigMap to be mounted. */
  folder: string;
  /** The mounts besides the secret folders in which it may have files written. */
  writable: string[];
  /** The annotation or flag that names the store, if one does. It wins over the configuration's address. */
  addressFixedBy?: string;
  allowSkipVerify: boolean;
}

/** Everything that the agent does in one pod. It holds no secret. */
export interface Plan {
  /** `encodePlan` raises it if the plan uses what an older agent lacks. `stored-plan.ts` has the formats. */
  version: 1 | 2;
  /**
   * `sidecar` runs an init container and a sidecar, and `init` only the first. `single` runs only the sidecar, and the
   * app waits for its first render. `background` is `single` without that wait.
   */
  mode: "sidecar" | "init" | "single" | "background";
  store: StoreSettings;
  auth: AuthSettings;
  /** Whether the administrator lets a login ask a cloud's metadata server, which may answer with the node's identity. */
  allowMetadata?: boolean;
  secrets: SecretSpec[];
  templates: InlineTemplate[];
  delimiters?: [left: string, right: string];
  files: FileSettings[];
  perms: number;
  /** Where the app sees the files, and so the path by which templates name them. */
  mountPath: string;
  /** Empty folders to make below it, for the app's own mounts. The container runtime cannot, as it is read-only. */
  mountPoints?: string[];
  refresh: Refresh;
  renewal: RenewalSettings;
  startupTimeout: number;
  envFormat: EnvFormat;
  /** For `env-format: none`. */
  noEnvFile?: boolean;
  fileKeyRefs?: FileKeyRef[];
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
  /** Whether on-change actions also run after the first render, as Vault Agent's commands do. */
  actAtStart?: boolean;
  /** Whether tokens and leases are left to expire when the pod ends, instead of being revoked. */
  keepTokens?: boolean;
  apiProxy?: ApiProxySettings;
  /** If set, the plan is to be completed by `readAgentConfig` before it is run. */
  agentConfig?: AgentConfigRules;
}

/** The agent's mounts, other than its secret folders, that a template may write to. */
export const writableMountsOf = ({ sharing, agentConfig }: Plan): string[] =>
  sharing?.writable ?? agentConfig?.writable ?? [];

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

/** The longest random delay before an action. Restarts get more, so that replicas do not all go down at once. */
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

/** Whether the agent writes its token anywhere but below /home, where its own folder is. */
export const showsTokenToApp = ({ tokenFiles = [] }: Plan): boolean =>
  tokenFiles.some((path) => !path.startsWith("/home/"));
