import { statSync } from "node:fs";
import { type Command, Option } from "commander";
import { systemClock as clock } from "../../base/clock.ts";
import { parseStoreAddress, parseStoreNamespace } from "../../base/store-values.ts";
import { invalid, type Parser } from "../../base/values.ts";
import type { Plan } from "../../plan/plan.ts";
import { asDefault, type Sources } from "../../sources/source.ts";
import { DEFAULT_POLICY, type Policy } from "../../webhook/policy.ts";
import { readCaFile } from "../flags/ca-file.ts";
import { flag, repeatedFlag, UsageError } from "../flags/options.ts";
import { NO_STORE } from "../manifests/offline.ts";
import { printNote } from "../output.ts";
import { type LocalAddress, parseLocalAddress } from "../vault-client/address.ts";
import { transportFrom } from "../vault-client/connection.ts";
import { findToken, missingToken } from "../vault-client/token.ts";
import { type Trust, trustFrom } from "../vault-client/trust.ts";
import { type Variable, VaultVariables } from "../vault-client/variables.ts";
import { type CommandTerms, commandTerms } from "./terms.ts";

export interface LocalStoreFlags {
  storeAddress?: string;
  allowStore?: string[];
  storeCaCert?: string;
  storeNamespace?: string;
  secrets?: string;
}

export interface StoreAccess {
  sources: Sources;
  close(): void;
}

/** The store that a command uses, as flags and the variables of the `vault` and `bao` commands name it. */
export interface LocalStore {
  policy: Policy;
  terms: CommandTerms;
  open(plan: Plan): Promise<StoreAccess>;
}

/** Keeps the text as typed, since a token helper may file its tokens under that. */
const checkedAddress: Parser<string> = (text, place) => parseLocalAddress(text, place) && text.trim();

export function addLocalStoreFlags(command: Command): Command {
  return command
    .addOption(flag("--store-address <url>", "the store; else VAULT_ADDR or BAO_ADDR", checkedAddress))
    .addOption(flag("--store-ca-cert <file>", "its CA; else VAULT_CACERT or BAO_CACERT"))
    .addOption(
      flag("--store-namespace <name>", "its namespace; else VAULT_NAMESPACE or BAO_NAMESPACE", parseStoreNamespace),
    )
    .addOption(repeatedFlag("--allow-store <url>", "another store that may get your token", parseStoreAddress))
    .addOption(new Option("--secrets <file>", "YAML or JSON, from path to keys, in place of a store"));
}

// The person at the keyboard is the administrator here. A pod's TLS settings and login are allowed, since they are left out.
const LOCAL_POLICY = { ...DEFAULT_POLICY, vaultAnnotations: true, allowTlsSkipVerify: true, allowMetadataServer: true };

export function localStore(flags: LocalStoreFlags): LocalStore {
  const { secrets } = flags;
  // No request is made with --secrets; the plan only needs some address.
  if (secrets !== undefined) {
    const policy = { ...LOCAL_POLICY, storeAddress: NO_STORE };
    return { policy, terms: commandTerms(undefined), open: () => openFile(secrets) };
  }
  const variables = new VaultVariables(process.env, flags.storeAddress);
  const named = namedAddress(flags, variables);
  const local = usableAddress(named, variables);
  const wrapping = variables.get("WRAP_TTL")?.name;
  if (wrapping) variables.warn({ place: wrapping, reason: "Mimir asks for no wrapped replies.", remedy: "Unset it." });
  const trust = flags.storeCaCert ? { caCert: readCaFile(flags.storeCaCert) } : trustFrom(variables);
  const policy = {
    ...LOCAL_POLICY,
    storeAddress: local.address,
    allowedStores: flags.allowStore ?? [],
    storeCaCert: trust.caCert,
    storeNamespace: flags.storeNamespace ?? variables.parsed("NAMESPACE", parseStoreNamespace),
  };
  const terms = commandTerms(flags.storeNamespace, variables);
  return { policy, terms, open: (plan) => openVault(plan, variables, { ...local, named }, trust) };
}

function namedAddress({ storeAddress }: LocalStoreFlags, variables: VaultVariables): Variable {
  if (storeAddress !== undefined) return { name: "--store-address", value: storeAddress };
  const variable = variables.get("AGENT_ADDR") ?? variables.get("ADDR");
  if (variable) return variable;
  const remedy = "Give --store-address URL or set VAULT_ADDR, or give --secrets FILE.";
  throw new UsageError({ code: "MIMIR_USAGE", place: "--store-address", reason: "No store is named.", remedy });
}

function usableAddress({ name, value }: Variable, variables: VaultVariables): LocalAddress {
  const local = parseLocalAddress(value, name);
  if (local.socketPath && !isSocket(local.socketPath)) {
    throw invalid(name, `There is no socket at ${local.socketPath}.`, "Check the path, and that its server is up.");
  }
  // As in Go, an address with a port is never looked up.
  const lookUp = variables.switchedOn("SRV_LOOKUP");
  if (lookUp && !local.socketPath && !/^https?:\/\/[^/]*:\d+(\/|$)/i.test(value)) {
    const reason = "Mimir follows no SRV record, which could send your token to a host that you did not name.";
    throw invalid(lookUp, reason, `Give the record's host and port in ${name}.`);
  }
  return local;
}

function isSocket(path: string): boolean {
  try {
    return statSync(path).isSocket();
  } catch {
    return false;
  }
}

async function openFile(path: string): Promise<StoreAccess> {
  const { SecretsFile } = await import("../../sources/secrets-file/index.ts");
  const file = new SecretsFile(path, ({ message }) => printNote(`Warning: ${message}`));
  // Read now, so that a bad file is reported once, and not again for each secret.
  await file.entries();
  return { sources: asDefault(file), close: () => {} };
}

async function openVault(
  { store, renewal, startupTimeout }: Plan,
  variables: VaultVariables,
  { named, ...local }: LocalAddress & { named: Variable },
  trust: Trust,
): Promise<StoreAccess> {
  // The manifest may have chosen one of the other allowed stores.
  const isNamed = store.address === local.address;
  const transport = transportFrom(variables, isNamed ? local : { address: store.address }, {
    ...trust,
    caCert: store.caCert,
  });
  const token = findToken(variables, isNamed ? named.value : store.address);
  // An agent or a proxy may add a token of its own.
  const isAgent = isNamed && (named.name.endsWith("AGENT_ADDR") || local.socketPath !== undefined);
  if (!token.value && !isAgent) {
    const others = variables.prefixes.map((prefix) => `${prefix}_TOKEN`).join(" or ");
    throw missingToken("MIMIR_TOKEN", `It is not set, and neither is ${others}, and ${token.name} gives no token.`);
  }
  const { personalToken, VaultClient, vaultSource } = await import("../../sources/vault/index.ts");
  const client = new VaultClient(store, transport);
  const tokens = personalToken(client, token.value, token.value ? token.name : named.name);
  const source = vaultSource({ client, tokens, kvMounts: store.kvMounts, renewal, clock, startupTimeout });
  return { sources: asDefault(source), close: () => transport.close() };
}
