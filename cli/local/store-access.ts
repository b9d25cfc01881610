import { type Command, Option } from "commander";
import { systemClock as clock } from "../../base/clock.ts";
import { parseStoreAddress, parseStoreNamespace } from "../../base/store-values.ts";
import type { Plan } from "../../plan/plan.ts";
import { asDefault, type Sources } from "../../sources/source.ts";
import { DEFAULT_POLICY, type Policy } from "../../webhook/policy.ts";
import { readCaFile } from "../flags/ca-file.ts";
import { flag, repeatedFlag, UsageError } from "../flags/options.ts";
import { NO_STORE } from "../manifests/offline.ts";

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

export function addLocalStoreFlags(command: Command): Command {
  return command
    .addOption(flag("--store-address <url>", "the store; else VAULT_ADDR or BAO_ADDR", parseStoreAddress))
    .addOption(flag("--store-ca-cert <file>", "its CA; else VAULT_CACERT or BAO_CACERT"))
    .addOption(flag("--store-namespace <name>", "its namespace", parseStoreNamespace))
    .addOption(repeatedFlag("--allow-store <url>", "another store that may get your token", parseStoreAddress))
    .addOption(new Option("--secrets <file>", "YAML or JSON, from path to keys, in place of a store"));
}

/** The person at the keyboard is the administrator here. */
export function localPolicy(flags: LocalStoreFlags): Policy {
  const base = { ...DEFAULT_POLICY, vaultAnnotations: true };
  // No request is made with --secrets; the plan only needs some address.
  if (flags.secrets !== undefined) return { ...base, storeAddress: NO_STORE };
  const caFile = flags.storeCaCert || process.env.VAULT_CACERT || process.env.BAO_CACERT;
  return {
    ...base,
    storeAddress: flags.storeAddress ?? addressFromEnvironment(),
    allowedStores: flags.allowStore ?? [],
    storeCaCert: caFile ? readCaFile(caFile) : undefined,
    storeNamespace: flags.storeNamespace,
  };
}

function addressFromEnvironment(): string {
  const name = ["VAULT_ADDR", "BAO_ADDR"].find((variable) => process.env[variable]);
  if (name) return parseStoreAddress(process.env[name] as string, name);
  const remedy = "Give --store-address URL, or --secrets FILE.";
  throw new UsageError({ code: "MIMIR_USAGE", place: "--store-address", reason: "No store is named.", remedy });
}

export async function openStore(flags: LocalStoreFlags, { store, renewal }: Plan): Promise<StoreAccess> {
  if (flags.secrets !== undefined) {
    const file = new (await import("../../sources/secrets-file/index.ts")).SecretsFile(flags.secrets);
    // Read now, so that a bad file is reported once, and not again for each secret.
    await file.entries();
    return { sources: asDefault(file), close: () => {} };
  }
  const { HttpTransport, personalToken, VaultClient, vaultSource } = await import("../../sources/vault/index.ts");
  const transport = new HttpTransport(store.caCert, process.env);
  const client = new VaultClient(store, transport);
  const tokens = personalToken(client, process.env);
  const source = vaultSource({ client, tokens, kvMounts: store.kvMounts, renewal, clock });
  return { sources: asDefault(source), close: () => transport.close() };
}
