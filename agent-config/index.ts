import { folderHolding } from "../base/paths.ts";
import type { AgentConfigRules, Plan } from "../plan/plan.ts";
import { ConfigFile, type Report } from "./config-file.ts";
import { type Configuration, readConfiguration } from "./configuration.ts";
import type { Context, ReadKey } from "./context.ts";
import { PodPaths } from "./pod-paths.ts";
import type { ConfigTemplate } from "./templates.ts";

/** What one injected container does. Nothing in it tells that it came from HCL. */
export interface ContainerSetup {
  plan: Plan;
  /** In place of the token that Mimir projects. */
  tokenFile?: string;
  /** For the agent's environment. They may hold credentials. */
  variables: Record<string, string>;
}

export interface AgentConfigReading extends Report {
  /** Each is set if the pod has that container, and there are no problems. */
  init?: ContainerSetup;
  sidecar?: ContainerSetup;
  /** Those of both files, as far as they could be read. */
  templates: ConfigTemplate[];
}

const INIT_FILE = { name: "config-init.hcl", container: "init container", without: 'agent-pre-populate: "false"' };
const SIDECAR_FILE = { name: "config.hcl", container: "sidecar", without: 'agent-pre-populate-only: "true"' };

/**
 * Completes the plan of a pod with `agent-configmap` from Vault Agent's configuration. Both files are always read, so
 * that a mistake in the sidecar's stops the pod before anything is issued.
 */
export function readAgentConfig(plan: Plan, read: ReadKey, { anyStore = false } = {}): AgentConfigReading {
  const rules = plan.agentConfig as AgentConfigRules;
  const files: ConfigFile[] = [];
  const readFile = (kind: typeof INIT_FILE): Configuration | undefined => {
    const [file, bytes] = [new ConfigFile(kind.name), read(kind.name)];
    const context: Context = { plan, rules, read, anyStore, paths: new PodPaths(plan, rules) };
    files.push(file);
    if (bytes) return readConfiguration(file, bytes, context, kind === SIDECAR_FILE);
    const reason = `The ConfigMap ${rules.configMap} lacks this key, which configures the ${kind.container}.`;
    const remedy = `Add it, or leave that container out with ${kind.without}.`;
    return void file.problems.push({ code: "MIMIR_CONFIG_MISSING", place: kind.name, reason, remedy });
  };
  const init = plan.mode === "background" ? undefined : readFile(INIT_FILE);
  const sidecar = plan.mode === "init" ? undefined : readFile(SIDECAR_FILE);
  if (anyStore && init && sidecar) assumeOneStore([init, sidecar], plan.store.address);
  if (init && sidecar && files.every(({ problems }) => problems.length === 0)) checkOneLogin(init, sidecar);
  const problems = files.flatMap((file) => file.problems);
  const templates = [init, sidecar].flatMap((each) => each?.templates ?? []);
  const report = { problems, warnings: files.flatMap((file) => file.warnings), templates };
  if (problems.length > 0) return report;
  // An init container with no auto_auth takes the sidecar's login, since the sidecar would discard the state of any other.
  const first = init && !init.login && sidecar ? { ...sidecar, templates: [], sinks: [], apiProxy: undefined } : init;
  return { ...report, init: first && setupOf(plan, first), sidecar: sidecar && sidecarSetup(plan, sidecar, first) };
}

/** Away from the cluster the default store is a placeholder, and the address that only one file names may be the real one. */
function assumeOneStore(both: Configuration[], placeholder: string): void {
  const named = both.find(({ store }) => store.address !== placeholder)?.store.address ?? placeholder;
  for (const { store } of both) if (store.address === placeholder) store.address = named;
}

/** Leases belong to a login, so the sidecar can keep the init container's alive only by taking its login over. */
function checkOneLogin(init: Configuration, sidecar: Configuration): void {
  if (!init.login || !sidecar.login) return;
  const identityOf = ({ store, login }: Configuration): Record<string, unknown> => ({
    address: store.address,
    namespace: store.namespace,
    method: login?.type,
    mount_path: login?.auth.path,
    role: login?.auth.role,
  });
  const [first, second] = [identityOf(init), identityOf(sidecar)];
  const difference = Object.keys(first).find((key) => first[key] !== second[key]);
  if (difference === undefined) return;
  sidecar.login.block.refuse(undefined, {
    code: "MIMIR_CONFIG_UNSUPPORTED",
    reason: `Its ${difference} is not that of ${INIT_FILE.name}, and the sidecar takes over the init container's login.`,
    remedy: "Give both files one login, whose policies allow what each of them reads.",
  });
}

function sidecarSetup(plan: Plan, own: Configuration, init: Configuration | undefined): ContainerSetup {
  if (!init) return setupOf(plan, own);
  const paths = new Set([...own.templates.map(({ file }) => file.path), ...own.sinks.map(({ path }) => path)]);
  // The app goes on using what only the init container wrote. Its leases are kept alive, and nothing else is read again.
  const inherited = init.templates
    .filter(({ file }) => !paths.has(file.path))
    .map((each): ConfigTemplate => ({ ...each, file: { ...each.file, refresh: "never" } }));
  const setup = setupOf(plan, {
    ...own,
    ...(!own.login && { login: init.login, store: init.store }),
    templates: [...own.templates, ...inherited],
    sinks: [...own.sinks, ...init.sinks.filter(({ path }) => !paths.has(path))],
  });
  // The init container has run the commands for its files. The sidecar's follow a change, or a file's first render.
  return { ...setup, plan: { ...setup.plan, actAtStart: false } };
}

function setupOf(
  base: Plan,
  { store, login, sinks, templates, apiProxy, refresh, renewal }: Configuration,
): ContainerSetup {
  const files = [...templates.map(({ file }) => file), ...sinks];
  const inHome = (base.tokenFiles ?? []).filter((path) => !files.some((file) => file.path === path));
  const { sharing, agentConfig } = base;
  const copied = files.flatMap(({ path = "" }) => folderHolding(agentConfig?.writable ?? [], path) ?? []);
  const plan: Plan = {
    ...base,
    store,
    auth: login?.auth ?? base.auth,
    templates: templates.map(({ template }) => template),
    files,
    refresh,
    renewal,
    sharing: sharing && { ...sharing, folders: [...new Set([...sharing.folders, ...copied])] },
    tokenFiles: login && [...inHome, ...sinks.map(({ path }) => path)],
    apiProxy,
  };
  return { plan, tokenFile: login?.tokenFile, variables: { VAULT_ADDR: store.address, ...login?.variables } };
}
