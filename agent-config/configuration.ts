import type { ApiProxySettings, Plan, StoreSettings } from "../plan/plan.ts";
import { type Login, readAutoAuth, type Sink } from "./auto-auth.ts";
import { Block, type Type } from "./block.ts";
import type { ConfigFile } from "./config-file.ts";
import type { Context } from "./context.ts";
import { METRICS_REMEDY, readApiProxy } from "./listener.ts";
import { readStore } from "./store.ts";
import { type ConfigTemplate, readTemplates } from "./templates.ts";
import { BOOLEAN, DURATION, scalarOf } from "./types.ts";

/** What one of the two files asks for. */
export interface Configuration extends Pick<Plan, "refresh" | "renewal"> {
  store: StoreSettings;
  login?: Login;
  sinks: Sink[];
  templates: ConfigTemplate[];
  apiProxy?: ApiProxySettings;
}

// vault-k8s overrides the log's level and format with the annotations. The others tune Vault Agent's own process.
const NEEDLESS = [
  "log_level",
  "log_format",
  "pid_file",
  "disable_mlock",
  "disable_idle_connections",
  "disable_keep_alives",
  "default_max_request_duration",
];

const LOG_FILE_KEYS = ["log_file", "log_rotate_bytes", "log_rotate_duration", "log_rotate_max_files"];

const FRACTION: Type<number> = {
  wanted: "a fraction from 0 to 1",
  read(value) {
    const share = Number(scalarOf(value));
    return share >= 0 && share <= 1 ? share : undefined;
  },
};

/** `serves` is false for the init container's file, whose listener no app would ever reach. */
export function readConfiguration(
  file: ConfigFile,
  bytes: Buffer,
  context: Context,
  serves: boolean,
): Configuration | undefined {
  const items = file.parse(bytes);
  if (!items) return undefined;
  const root = new Block(file, { key: "The top level", labels: [], at: 0 }, items);
  const vault = root.only("vault") ?? root.merged("vault");
  const store = readStore(vault, context);
  const autoAuth = root.only("auto_auth");
  const { login, sinks = [] } = autoAuth ? readAutoAuth(autoAuth, context) : {};
  const templates = readTemplates(root, context);
  const timing = timingOf(root.only("template_config"), context.plan);
  const apiProxy = serves ? readApiProxy(root) : undefined;
  checkOtherKeys(root);
  if (
    !autoAuth &&
    (templates.length > 0 || (serves ? apiProxy?.lendToken !== "never" : !root.keys.includes("listener")))
  ) {
    const remedy = 'Add one, such as auto_auth { method "kubernetes" { config = { role = "app" } } }.';
    root.refuse(undefined, { code: "MIMIR_VALUE_INVALID", reason: "It has no auto_auth block.", remedy });
  }
  if (login) checkLogin(login, store);
  return {
    store: { ...store, namespace: store.namespace ?? login?.namespace },
    login,
    sinks,
    templates,
    apiProxy,
    ...timing,
  };
}

function checkLogin(login: Login, store: StoreSettings): void {
  if (login.namespace && store.namespace && login.namespace !== store.namespace) {
    const reason = "Mimir logs in and reads in one namespace, and the vault block names another.";
    const remedy = "Remove that one, and start each secret's path with its namespace.";
    login.block.refuse("namespace", { code: "MIMIR_CONFIG_UNSUPPORTED", reason, remedy });
  }
  const { method } = login.auth;
  if (method?.type === "cert" && !((method.certFile ?? store.tls?.certFile) && store.address.startsWith("https:"))) {
    const reason = "Cert auth needs a client certificate and an https:// store.";
    const remedy = "Name its files in client_cert and client_key, and bring them with tls-secret.";
    login.block.refuse(undefined, { code: "MIMIR_VALUE_INVALID", reason, remedy });
  }
}

function timingOf(block: Block | undefined, { refresh, renewal }: Plan): Pick<Plan, "refresh" | "renewal"> {
  const interval = block?.get("static_secret_render_interval", DURATION);
  const share = block?.get("lease_renewal_threshold", FRACTION);
  block?.accept("exit_on_retry_failure", "max_connections_per_host");
  block?.reportUnknown();
  // The bounds leave time for retries.
  const fraction = share ? Math.min(0.9, Math.max(0.1, share)) : renewal.fraction;
  return { refresh: interval || refresh, renewal: { ...renewal, fraction } };
}

function checkOtherKeys(root: Block): void {
  // Whatever it says, the init container ends after its render, and the kubelet ends the sidecar after the app.
  root.get("exit_after_auth", BOOLEAN);
  root.accept(...NEEDLESS, "listener", "cache", "api_proxy");
  root.ignored(LOG_FILE_KEYS, "the agent logs to its standard error.", "Read it with kubectl logs.");
  root.ignored(["telemetry"], "Mimir has none of Vault Agent's telemetry.", METRICS_REMEDY);
  const remedy = "Run the program in a container of its own, and give it variables with Mimir's annotations.";
  root.unsupported(["exec", "env_template"], "the agent supervises no program.", remedy);
  root.reportUnknown();
}
