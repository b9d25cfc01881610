import type { ApiProxySettings, InlineTemplate, Plan } from "../../plan/plan.ts";
import { type Injection, injectionOf } from "../annotations/injection.ts";
import type { AskedResources } from "../annotations/resources.ts";
import { checkTemplates } from "../annotations/templates.ts";
import { amountOf } from "../annotations/values.ts";
import type { VaultLayout } from "../annotations/vault-layout.ts";
import type { Findings } from "../findings.ts";
import { countEntries } from "../limits.ts";
import { VOLUMES } from "../patch/volumes.ts";
import { type EnvVar, escapeForKubelet, type Pod, type PodSpec, type VolumeMount } from "../pod/pod.ts";
import { annotationsOf } from "../pod/workloads.ts";
import type { Policy } from "../policy.ts";
import { agentConfigRules, inEffect } from "./agent-config.ts";
import { mappedImage } from "./agent-image.ts";
import { cloudIdentityOf } from "./cloud-identity.ts";
import { checkCommands } from "./commands.ts";
import { proxyVariables, tlsOf } from "./connection.ts";
import { applyPatches, precedingInitContainer, readersOf, runAsOf, sharesProcesses } from "./containers.ts";
import { readFiles, sourceKey, TOKEN_FILE_NAME } from "./files.ts";
import { loginOf } from "./login.ts";
import { checkReachable, readMounts } from "./mounts.ts";
import { readSettings, type Settings } from "./settings.ts";
import { counterpartKeys, sharedSettings } from "./shared-settings.ts";

const POD_FIELDS: EnvVar[] = Object.entries({
  NAMESPACE: "metadata.namespace",
  HOST_IP: "status.hostIP",
  POD_IP: "status.podIP",
}).map(([name, fieldPath]) => ({ name, valueFrom: { fieldRef: { fieldPath } } }));

/** Reads vault-k8s's annotations into an injection that gives the app the same files, paths and users. */
export async function readVaultInjection(pod: Pod, policy: Policy, findings: Findings): Promise<Injection> {
  const { spec } = pod;
  const settings = readSettings(...inEffect(annotationsOf(pod), policy.vaultDefaults, findings), findings);
  const { variant, keyOf } = settings;
  const annotations = sharedSettings(annotationsOf(pod), settings, findings);
  const common = injectionOf(spec, annotations, { policy, findings, keyOf: counterpartKeys(settings) });
  const files = readFiles(settings, findings);
  const folders = files.folders.map((path, index) => volumeFor(path, index, settings));
  const home = { name: VOLUMES.home, mountPath: homeOf(settings, files.folders) };
  const { readable, writable, tokenFile, ...mounted } = readMounts(spec, settings, [...folders, home], findings);
  const login = loginOf(settings, common.plan, policy, findings);
  const mode = modeOf(settings, findings);
  const agentConfig = agentConfigRules(settings, writable, policy);
  const plan: Plan = {
    ...common.plan,
    mode,
    store: {
      ...common.plan.store,
      // vault-k8s gives its default namespace only to the configurations that it writes itself.
      ...(agentConfig && { namespace: undefined }),
      tls: tlsOf(settings, policy, findings),
    },
    auth: login.auth,
    allowMetadata: policy.allowMetadataServer || undefined,
    templates: files.templates,
    files: files.files,
    mountPath: files.folders[0] as string,
    sharing: {
      folders: [...files.folders.slice(1), home.mountPath],
      readable,
      writable: writable.length > 0 && files.templates.some(mayWriteFiles) ? writable : undefined,
      plain: true,
      prefix: variant.product === "vault" ? undefined : variant.prefix,
    },
    tokenFiles: [
      `${home.mountPath}/.${variant.product}-token`,
      ...(settings.pod["agent-inject-token"] ? [TOKEN_FILE_NAME] : []),
    ],
    actAtStart: true,
    // No random delay: a command may post-process the file, and the app needs the result at once.
    onChangeSpread: 0,
    keepTokens: !settings.pod["agent-revoke-on-shutdown"],
    apiProxy: apiProxyOf(settings),
    agentConfig,
  };
  const identity = cloudIdentityOf(spec, login.type, plan, [...folders, home, ...mounted.mounts]);
  // Both injected containers get these.
  if (!countEntries(2 * identity.mounts.length, "spec", findings)) identity.mounts = [];
  const vaultLayout: VaultLayout = {
    optIn: keyOf("agent-inject"),
    folders,
    home,
    ...mounted,
    mounts: [...mounted.mounts, ...identity.mounts],
    readers: readersOf(spec, settings, findings),
    env: [
      ...POD_FIELDS,
      { name: "HOME", value: home.mountPath },
      { name: "VAULT_ADDR", value: escapeForKubelet(plan.store.address) },
      ...proxyVariables(settings, policy, findings),
      ...identity.env,
      ...login.env,
    ],
    tokenFile: login.tokenFile ?? tokenFile,
    image: mappedImage(settings, policy, findings),
    runAs: runAsOf(spec, settings, findings),
    shareProcesses: sharesProcesses(spec, settings, findings),
    // Makes a vault-k8s that is still installed leave the pod alone.
    annotations: { [keyOf("agent-inject-status")]: "injected" },
    remedies: {
      unreadable: `Set the pod's fsGroup, or ${keyOf("agent-run-as-user")} to the app's user.`,
      mountTaken: `Move that mount, or the secrets with ${keyOf("secret-volume-path")}.`,
    },
    applyJsonPatches: (containers) => applyPatches(containers, settings, findings),
  };
  checkReachable([...login.files, ...filesNamed(plan, settings)], [...files.folders, ...readable], findings);
  const shared = vaultLayout.shareProcesses || seesProcesses(spec);
  checkCommands(settings, { plan, shared, mappedImage: vaultLayout.image !== undefined }, findings);
  await checkTemplates(plan, findings, (name) => sourceKey(settings, name.slice("template-".length)));
  const asked = resourcesOf(withoutDefaults(common.asked, pod), settings, policy, findings);
  return { ...common, plan, vaultLayout, asked, after: precedingInitContainer(spec, settings) };
}

const mayWriteFiles = ({ file, text }: InlineTemplate): boolean => file !== undefined || text.includes("writeToFile");

const seesProcesses = (spec: PodSpec): boolean => Boolean(spec.shareProcessNamespace || spec.hostPID);

/** The volumes keep vault-k8s's names, since some manifests mount them by name. */
function volumeFor(mountPath: string, index: number, { variant }: Settings): VolumeMount {
  return { name: `${variant.product}-secrets${index === 0 ? "" : `-custom-${index - 1}`}`, mountPath };
}

/** The agent's home folder holds its token, so it must never be one of the folders that the app mounts. */
function homeOf({ variant }: Settings, folders: string[]): string {
  const usual = `/home/${variant.product}`;
  return folders.includes(usual) ? "/home/mimir-agent" : usual;
}

function modeOf({ pod, keyOf }: Settings, findings: Findings): Plan["mode"] {
  if (pod["agent-pre-populate"] !== false) return pod["agent-pre-populate-only"] ? "init" : "sidecar";
  if (pod["agent-pre-populate-only"]) {
    const reason = "With agent-pre-populate off as well, no agent would run.";
    findings.refuseValue(keyOf("agent-pre-populate-only"), reason, "Remove one of the two.");
  }
  return "background";
}

function apiProxyOf({ pod }: Settings): ApiProxySettings | undefined {
  const [cache, quit = false] = [pod["agent-cache-enable"], pod["agent-enable-quit"]];
  if (!(cache || quit) || pod["agent-pre-populate-only"]) return undefined;
  const lendToken = cache ? (pod["agent-cache-use-auto-auth-token"] ?? "if-absent") : "never";
  return { port: pod["agent-cache-listener-port"] ?? 8200, lendToken, quit };
}

function filesNamed({ templates, store: { tls } }: Plan, settings: Settings): [string, string?][] {
  const { pod, keyOf } = settings;
  return [
    [keyOf(pod["ca-cert"] ? "ca-cert" : "ca-key"), tls?.caPath],
    [keyOf("client-cert"), tls?.certFile],
    [keyOf("client-key"), tls?.keyFile],
    ...templates.map(({ name, file }): [string, string?] => [sourceKey(settings, name), file]),
  ];
}

/** What `--vault-default` gives is the administrator's and not the pod's own, so it may be fitted to the pod. */
function withoutDefaults(asked: AskedResources, pod: Pod): AskedResources {
  const own = Object.entries(asked.own).filter(([name]) => asked.keyOf(name) in annotationsOf(pod));
  return { ...asked, own: Object.fromEntries(own) };
}

function resourcesOf(
  common: AskedResources,
  { pod, keyOf }: Settings,
  policy: Policy,
  findings: Findings,
): AskedResources {
  const [limit = "", usual] = [pod["agent-limits-mem"], policy.agentResources["memory-request"]];
  if (amountOf(limit) < amountOf(usual)) {
    const reason = `${limit} is below the ${usual} that the agent usually requests, so it may be killed.`;
    findings.warn({ code: "MIMIR_LIMIT", place: keyOf("agent-limits-mem"), reason, remedy: "Raise or remove it." });
  }
  const resources = { ...common.resources };
  for (const bound of ["requests", "limits"] as const) {
    const amount = pod[`agent-${bound}-ephemeral`];
    if (amount) resources[bound] = { ...resources[bound], "ephemeral-storage": amount };
  }
  const patches = [pod["agent-json-patch"] ?? [], pod["agent-init-json-patch"] ?? []].flat();
  return { ...common, resources, patched: patches.some(({ path }) => path.startsWith("/resources")) };
}
