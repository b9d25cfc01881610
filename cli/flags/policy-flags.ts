import type { Command, Option } from "commander";
import type { StorePolicy } from "../../base/store-policy.ts";
import { parseAuthPath, parseStoreAddress, parseStoreNamespace } from "../../base/store-values.ts";
import { invalid, type Parser, parseAudience, parseObjectName } from "../../base/values.ts";
import { meansOn, parseCpu, parseMemory } from "../../webhook/annotations/values.ts";
import { type EnvVar, escapeForKubelet } from "../../webhook/pod/pod.ts";
import { DEFAULT_POLICY, type Policy } from "../../webhook/policy.ts";
import { parseImage, parseImageMapping } from "../../webhook/vault/agent-image.ts";
import { parseVaultDefault } from "../../webhook/vault/settings.ts";
import { parseProxy } from "../../webhook/vault/values.ts";
import { readCaFile } from "./ca-file.ts";
import { flag, repeatedFlag } from "./options.ts";

export interface StoreFlags {
  storeAddress: string;
  allowStore?: string[];
  storeCaCert?: string;
  storeNamespace?: string;
  authPath: string;
  tokenAudience?: { store?: string; audience: string }[];
}

export interface PolicyFlags extends StoreFlags {
  agentImage: string;
  agentImagePullPolicy?: string;
  agentImagePullSecret?: string[];
  agentCpuRequest: string;
  agentCpuLimit: string;
  agentMemoryRequest: string;
  agentMemoryLimit: string;
  keepBestEffort?: boolean;
  agentEnv?: EnvVar[];
  agentEvents: boolean;
  seccompProfile: boolean;
  fileKeyRef: boolean;
  vaultAnnotations?: boolean;
  vaultDefault?: [name: string, value: string][];
  allowTlsSkipVerify?: boolean;
  allowMetadataServer?: boolean;
  allowProxy?: string[];
  mapAgentImage?: [named: string, used: string][];
}

const parseStoreAudience: Parser<{ store?: string; audience: string }> = (text, place) => {
  const [, store, audience = text] = /^(https?:[^=]*)=(.*)$/i.exec(text) ?? [];
  return { store: store && parseStoreAddress(store, place), audience: parseAudience(audience, place) };
};

const parseVariable: Parser<EnvVar> = (text, place) => {
  const [, name, value = ""] = /^(?!MIMIR_PLAN)([A-Za-z_]\w*)=(.*)$/.exec(text) ?? [];
  if (name !== undefined) return { name, value: escapeForKubelet(value) };
  throw invalid(place, "It is not NAME=VALUE, or it names MIMIR_PLAN.", "Write it as NO_PROXY=store.internal.");
};

const splitLines = (text: string): string[] => text.split(/\r?\n/).filter((line) => line.trim() !== "");

/** Adds the flags for the allowed stores and for logging in. Without a default, `--store-address` is required. */
export function addStoreFlags(command: Command, defaultAddress?: string): Command {
  const address = flag("--store-address <url>", "the store that is used by default", parseStoreAddress);
  const options = [
    defaultAddress ? address.default(defaultAddress) : address.makeOptionMandatory(),
    repeatedFlag("--allow-store <url>", "another store that pods may name", parseStoreAddress),
    flag("--store-ca-cert <file>", "the CA that signed the stores' certificates"),
    flag("--store-namespace <name>", "the store's namespace", parseStoreNamespace),
    flag("--auth-path <path>", "where Kubernetes auth is mounted", parseAuthPath).default(DEFAULT_POLICY.authPath),
    repeatedFlag(
      "--token-audience <[url=]audience>",
      "the login token's audience, for all stores or one",
      parseStoreAudience,
    ),
  ];
  for (const option of options) command.addOption(option);
  return command;
}

function agentOptions(): Option[] {
  const resources = DEFAULT_POLICY.agentResources;
  return [
    flag("--agent-image-pull-policy <policy>", "its imagePullPolicy").choices(["Always", "IfNotPresent", "Never"]),
    repeatedFlag("--agent-image-pull-secret <name>", "a pull secret in each pod's namespace", parseObjectName),
    flag("--agent-cpu-request <quantity>", "empty for none", parseCpu).default(resources["cpu-request"]),
    flag("--agent-cpu-limit <quantity>", "empty for none", parseCpu).default(resources["cpu-limit"]),
    flag("--agent-memory-request <quantity>", "empty for none", parseMemory).default(resources["memory-request"]),
    flag("--agent-memory-limit <quantity>", "empty for none", parseMemory).default(resources["memory-limit"]),
    repeatedFlag(
      "--agent-env <name=value>",
      "a variable for the agent, such as HTTPS_PROXY",
      parseVariable,
      splitLines,
    ),
    switchFlag("--keep-best-effort", "give the agent no requests and no limits in a pod that has none"),
    switchFlag("--no-agent-events", "give the agent no probe that reports failures as Events, unless a pod asks"),
    switchFlag("--no-seccomp-profile", "give the injected containers no seccompProfile, for OpenShift's anyuid"),
    flag("--no-file-key-ref", "never use fileKeyRef, for a cluster that has the EnvFiles feature gate off"),
  ];
}

function vaultOptions(): Option[] {
  return [
    switchFlag("--vault-annotations", "also inject pods that have vault-k8s's or OpenBao's annotations"),
    repeatedFlag(
      "--vault-default <name=value>",
      "the value of one of those annotations for pods that lack it",
      parseVaultDefault,
      splitLines,
    ),
    switchFlag("--allow-tls-skip-verify", "let those pods turn off the check of the store's certificate"),
    switchFlag("--allow-metadata-server", "let those pods' logins ask the cloud's metadata server"),
    repeatedFlag("--allow-proxy <url>", "a proxy that those pods may name", parseProxy),
    repeatedFlag("--map-agent-image <named=used>", "the image for pods whose agent-image is NAMED", parseImageMapping),
  ];
}

/** An on/off flag. Commander treats any value of its variable as on, even `false`, so the value is checked here. */
function switchFlag(usage: string, description: string): Option {
  const option = flag(usage, description);
  const value = process.env[option.envVar as string];
  if (value !== undefined && !meansOn(value)) option.envVar = undefined;
  return option;
}

/** Adds the administrator's settings. An offline command gives `defaults`, so that it needs no flag. */
export function addPolicyFlags(command: Command, defaults?: { storeAddress: string; agentImage: string }): Command {
  const image = flag("--agent-image <image>", "the image of the injected containers", parseImage);
  addStoreFlags(command, defaults?.storeAddress).addOption(
    defaults ? image.default(defaults.agentImage) : image.makeOptionMandatory(),
  );
  for (const option of [...agentOptions(), ...vaultOptions()]) command.addOption(option);
  return command;
}

export function storePolicyFrom(flags: StoreFlags): StorePolicy {
  const audiences = flags.tokenAudience ?? [];
  return {
    storeAddress: flags.storeAddress,
    allowedStores: flags.allowStore ?? [],
    storeCaCert: flags.storeCaCert ? readCaFile(flags.storeCaCert) : undefined,
    storeNamespace: flags.storeNamespace,
    authPath: flags.authPath,
    tokenAudience: audiences.findLast(({ store }) => !store)?.audience,
    storeAudiences: Object.fromEntries(audiences.flatMap(({ store, audience }) => (store ? [[store, audience]] : []))),
  };
}

export function policyFrom(flags: PolicyFlags, kubernetesMinor: number): Policy {
  return {
    ...storePolicyFrom(flags),
    agentImage: flags.agentImage,
    agentImagePullPolicy: flags.agentImagePullPolicy,
    agentImagePullSecrets: flags.agentImagePullSecret ?? [],
    agentResources: {
      "cpu-request": flags.agentCpuRequest,
      "cpu-limit": flags.agentCpuLimit,
      "memory-request": flags.agentMemoryRequest,
      "memory-limit": flags.agentMemoryLimit,
    },
    keepBestEffort: flags.keepBestEffort ?? false,
    agentEnv: flags.agentEnv ?? [],
    agentEvents: flags.agentEvents,
    seccompProfile: flags.seccompProfile,
    kubernetesMinor,
    fileKeyRef: flags.fileKeyRef,
    vaultAnnotations: flags.vaultAnnotations ?? false,
    vaultDefaults: Object.fromEntries(flags.vaultDefault ?? []),
    allowTlsSkipVerify: flags.allowTlsSkipVerify ?? false,
    allowMetadataServer: flags.allowMetadataServer ?? false,
    allowedProxies: flags.allowProxy ?? [],
    agentImages: Object.fromEntries(flags.mapAgentImage ?? []),
  };
}
