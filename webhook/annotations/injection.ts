import { listOf } from "../../base/words.ts";
import type { AuthSettings, Plan, StoreSettings } from "../../plan/plan.ts";
import { Findings } from "../findings.ts";
import { meshOf } from "../pod/mesh.ts";
import { gracePeriodOf, type PodSpec } from "../pod/pod.ts";
import type { Policy } from "../policy.ts";
import { checkFileClashes, checkFileNames, dropEnvFileSettings, fileSettings, inlineTemplates } from "./files.ts";
import { type Annotations, readAnnotations } from "./read.ts";
import { type AskedResources, askedResources } from "./resources.ts";
import { type KeyOf, mimirKey, type PodSettings, PREFIX } from "./schema.ts";
import { readSecretList } from "./secret-list.ts";
import { checkTemplates } from "./templates.ts";
import type { VaultLayout } from "./vault-layout.ts";

/** What a pod's annotations ask for: the agent's plan, and the settings that shape only the patch. */
export interface Injection {
  plan: Plan;
  /** The containers that get the files. Absent for all of them. */
  containers?: string[];
  after?: string;
  templatesConfigMap?: string;
  volumeSize: string;
  asked: AskedResources;
  meshBypass: boolean;
  /** Whether the agent reports its failures as Events on the pod. */
  events: boolean;
  unreadyOnExpiry: boolean;
  /** Whether the app gets every variable of the env file. */
  allVariables: boolean;
  /** Whether the launcher may be added where `fileKeyRef` could serve alone. */
  launcher: boolean;
  vaultLayout?: VaultLayout;
}

export async function readInjection(
  spec: PodSpec,
  annotations: Annotations,
  policy: Policy,
  findings: Findings,
): Promise<Injection> {
  const injection = injectionOf(spec, annotations, { policy, findings, keyOf: mimirKey });
  checkFileNames(annotations, injection.plan, findings);
  dropEnvFileSettings(annotations, injection.plan, findings);
  checkFileClashes(injection.plan, findings);
  await checkTemplates(injection.plan, findings);
  return injection;
}

interface ReadContext {
  policy: Policy;
  findings: Findings;
  keyOf: KeyOf;
}

/** Shared by both dialects: vault-k8s's annotations are translated into Mimir's before they come here. */
export function injectionOf(spec: PodSpec, annotations: Annotations, context: ReadContext): Injection {
  const { policy, findings, keyOf } = context;
  const settings = annotations.pod;
  const plan = planOf(spec, annotations, context);
  return {
    plan,
    containers: settings.containers,
    after: settings.after,
    templatesConfigMap: settings.templates,
    volumeSize: settings["volume-size"],
    asked: askedResources(settings, policy.agentResources, findings, keyOf),
    allVariables: settings.env ?? false,
    launcher: settings.launcher ?? true,
    meshBypass: settings["mesh-bypass"] ?? false,
    events: settings.events ?? policy.agentEvents,
    unreadyOnExpiry: settings["unready-on-expiry"] ?? false,
  };
}

/** The plan of a pod that asks for nothing, with every default. */
export function emptyPlan(policy: Policy): Plan {
  const findings = new Findings();
  return planOf({ containers: [] }, readAnnotations({}, findings), { policy, findings, keyOf: mimirKey });
}

function planOf(spec: PodSpec, annotations: Annotations, context: ReadContext): Plan {
  const { policy, findings } = context;
  const settings = annotations.pod;
  const store = storeOf(settings, context);
  const format = settings["env-format"];
  const asVariables = format !== "none" || settings.env === true;
  return {
    version: 1,
    mode: settings.mode,
    store,
    auth: authOf(spec, settings, policy, store.address),
    secrets: readSecretList(settings.secrets ?? [], `${PREFIX}secrets`, findings, asVariables),
    templates: inlineTemplates(annotations),
    delimiters: settings.delimiters,
    files: fileSettings(annotations),
    perms: settings.perms,
    mountPath: settings["mount-path"],
    refresh: settings.refresh,
    renewal: {
      fraction: settings["renew-at"],
      overlap: gracePeriodOf(spec),
    },
    startupTimeout: settings["startup-timeout"],
    envFormat: format === "none" ? "shell" : format,
    noEnvFile: format === "none" || undefined,
    onChange: settings["on-change"],
    onChangeSpread: settings["on-change-spread"],
    logLevel: settings["log-level"],
    metricsPort: settings["metrics-port"],
    mesh: meshOf(spec)?.name,
    // `fitToPod` fills these in. Listing them here gives every plan one hidden class, which keeps V8 fast.
    fileKeyRefs: undefined,
    launchers: undefined,
    restart: undefined,
  };
}

/** No other code puts a store's address into a plan, so no pod can get round the allow list. */
function storeOf(settings: PodSettings, { policy, findings, keyOf }: ReadContext): StoreSettings {
  const allowed = [...new Set([policy.storeAddress, ...policy.allowedStores])];
  const address = settings["store-address"] ?? policy.storeAddress;
  if (!allowed.includes(address)) {
    findings.refuse({
      code: "MIMIR_STORE_NOT_ALLOWED",
      place: keyOf("store-address"),
      reason: `${address} is not a store that the administrator allows.`,
      remedy: `Use ${listOf(allowed, "or")}, or have it added with --allow-store.`,
    });
  }
  return {
    address,
    namespace: (settings["store-namespace"] ?? policy.storeNamespace) || undefined,
    caCert: policy.storeCaCert,
    allowed: allowed.filter((other) => other !== address),
    kvMounts: settings["kv-mounts"],
  };
}

function authOf(spec: PodSpec, settings: PodSettings, policy: Policy, address: string): AuthSettings {
  return {
    path: settings["auth-path"] ?? policy.authPath,
    role: settings.role ?? (spec.serviceAccountName || spec.serviceAccount || "default"),
    audience: (settings["token-audience"] ?? policy.storeAudiences[address] ?? policy.tokenAudience) || undefined,
  };
}
