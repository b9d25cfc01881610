// The plan as it is written into pods. A pod keeps its plan for life, and the webhook and the agent may be of different
// releases, so these types are frozen: they import nothing, and they do not follow changes to the types in `plan.ts`.
//
// An agent ignores fields that it does not know. A new optional field may therefore join version 1 only if an older
// agent can safely run without it. A plan that an agent must not half obey needs a new version, which it refuses.
//
// Version 2 is version 1 with more fields, which are marked below. Only a plan that has one of them is written as
// version 2, so that every other pod still runs under an older agent.

type Refresh = number | "never";
type Delimiters = [left: string, right: string];
type OnChange =
  | { kind: "signal"; signal: string; process: string }
  | { kind: "http"; url: string }
  | { kind: "exec"; command: string; timeout?: number }
  | { kind: "restart" }
  | "none";
type LoginMethod =
  | { type: "approle"; roleIdFile: string; secretIdFile?: string; wrappingPath?: string; removeSecretIdFile: boolean }
  | { type: "cert"; name?: string; caPath?: string; certFile?: string; keyFile?: string }
  | { type: "token_file"; file: string }
  | { type: "aws"; region?: string; serverId?: string }
  | { type: "gcp"; proof: "iam" | "gce"; serviceAccount?: string; jwtMinutes?: number }
  | { type: "azure"; resource: string; scope?: string; fromEnvironment: boolean; clientId?: string; objectId?: string };

export interface StoredPlan {
  version: 1 | 2;
  mode: "sidecar" | "init" | "single" | "background";
  store: {
    address: string;
    namespace?: string;
    caCert?: string;
    allowed: string[];
    kvMounts?: [mount: string, version: 1 | 2][];
    tls?: { caPath?: string; certFile?: string; keyFile?: string; serverName?: string; skipVerify?: boolean };
  };
  /** `method` is of version 2. */
  auth: { path: string; role: string; audience?: string; method?: LoginMethod };
  /** An agent that does not know it asks no metadata server. */
  allowMetadata?: boolean;
  secrets: { path: string; prefix?: string }[];
  templates: {
    name: string;
    text: string;
    engine: "go" | "handlebars";
    file?: string;
    origin?: string;
    delimiters?: Delimiters;
    lenient?: boolean;
  }[];
  delimiters?: Delimiters;
  files: { name: string; path?: string; perms?: number; refresh?: Refresh; mount?: string; onChange?: OnChange }[];
  perms: number;
  mountPath: string;
  /** Under an agent that does not know it, the app's container fails to start, with the path in its message. */
  mountPoints?: string[];
  refresh: Refresh;
  renewal: { fraction: number; overlap: number };
  startupTimeout: number;
  envFormat: "shell" | "dotenv" | "docker" | "systemd" | "properties" | "json";
  /** An agent that does not know it writes the file, which holds only what the keys' own files show the app anyway. */
  noEnvFile?: boolean;
  /** An agent that does not know `optional` fails on a value that the kubelet cannot read. */
  fileKeyRefs?: { path: string; key: string; optional?: boolean }[];
  launchers?: {
    container: string;
    all: boolean;
    variables: { path: string; key: string; name: string }[];
    checkPath?: boolean;
  }[];
  onChange?: OnChange;
  onChangeSpread?: number;
  restart?: { probed: string[]; signalled: string[]; grace: number } | "pod";
  logLevel: "trace" | "debug" | "info" | "warn" | "error";
  metricsPort?: number;
  mesh?: string;
  /** Under an agent that does not know `writable`, a template that writes there fails whole, with the path's error. */
  sharing?: { folders: string[]; readable: string[]; writable?: string[]; plain: boolean; prefix?: string };
  tokenFiles?: string[];
  actAtStart?: boolean;
  keepTokens?: boolean;
  apiProxy?: {
    port: number;
    lendToken: "never" | "if-absent" | "always";
    quit: boolean;
    host?: string;
    requireHeader?: boolean;
    uncached?: boolean;
  };
  /**
   * Of version 2. Only the agent that completes such a plan sets a command's `timeout`, a template's `origin`, and the
   * API proxy's `host`, `requireHeader` and `uncached`, so those are never written into a pod.
   */
  agentConfig?: {
    configMap: string;
    folder: string;
    writable: string[];
    addressFixedBy?: string;
    allowSkipVerify: boolean;
  };
}

export const NEWEST_PLAN_VERSION = 2;

const versionTwoFields = (plan: StoredPlan): unknown[] => [plan.agentConfig, plan.auth.method];

/** The oldest version that holds all of the plan. */
export const versionNeededBy = (plan: StoredPlan): StoredPlan["version"] =>
  versionTwoFields(plan).some((field) => field !== undefined) ? 2 : 1;

// Plain assignment overlooks an optional field that only one side has, so both sides are also compared with all their
// fields made required.
type DeepRequired<Type> = Type extends object ? { [Field in keyof Type]-?: DeepRequired<Type[Field]> } : Type;
type Fits<From, To> = [From, DeepRequired<From>] extends [To, DeepRequired<To>] ? true : false;

/** `Live` if it has exactly the stored shape, at every depth. Otherwise `never`, which no value satisfies. */
export type SameAsStored<Live> = Fits<Live, StoredPlan> | Fits<StoredPlan, Live> extends true ? Live : never;
