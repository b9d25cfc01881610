import { MimirError } from "../base/errors.ts";
import type { StorePolicy } from "../base/store-policy.ts";
import { parseStoreAddress } from "../base/store-values.ts";
import { listOf } from "../base/words.ts";
import type { Account } from "../kube/account-token.ts";
import type { Transport } from "../sources/http/transport.ts";
import { HttpTransport, VaultClient } from "../sources/vault/index.ts";
import type { AuthSettings, VaultSettings } from "../sources/vault/settings.ts";
import { replyOptions, withReplyLimits } from "./reply-limits.ts";
import { StorePacer } from "./store-pacer.ts";

/** Who logs in, where, and as what. It holds no secret. */
export interface Identity {
  account: Account;
  address: string;
  storeNamespace?: string;
  auth: AuthSettings;
}

/** What a manifest may choose. The rest is the administrator's. */
export interface Choices {
  role?: string;
  address?: string;
  storeNamespace?: string;
  authPath?: string;
  audience?: string;
}

/** The stores that the administrator allows. No client can be had for any other. */
export class Stores {
  readonly #policy: StorePolicy;
  readonly #allowed: string[];
  readonly #transport: Transport;
  readonly #clients = new Map<string, VaultClient>();
  readonly pacer = new StorePacer();

  constructor(policy: StorePolicy, env: NodeJS.ProcessEnv) {
    this.#policy = policy;
    this.#allowed = [...new Set([policy.storeAddress, ...policy.allowedStores])];
    this.#transport = withReplyLimits(new HttpTransport(policy.storeCaCert, env, {}, replyOptions()));
  }

  /** `place` is where the manifest gives the address. */
  identityOf(account: Account, choices: Choices, place: string): Identity {
    const policy = this.#policy;
    const address = this.#checked(choices.address ?? policy.storeAddress, place);
    const audience = (choices.audience ?? policy.storeAudiences[address] ?? policy.tokenAudience) || undefined;
    return {
      account,
      address,
      storeNamespace: (choices.storeNamespace ?? policy.storeNamespace) || undefined,
      auth: { path: choices.authPath ?? policy.authPath, role: choices.role ?? account.name, audience },
    };
  }

  /** The address is checked again, since a saved identity may name a store that is no longer allowed. */
  clientFor({ address, storeNamespace }: Identity): VaultClient {
    // An earlier version may have saved a spelling that is no longer used, such as one that ends in /v1.
    const current = this.#allowed.includes(address) ? address : parseStoreAddress(address, "saved state");
    const settings: VaultSettings = {
      address: this.#checked(current, "saved state"),
      namespace: storeNamespace,
      allowed: this.#allowed,
    };
    // A client for a manifest's own namespace is not cached, so that manifests cannot make the cache grow without end.
    if (storeNamespace !== (this.#policy.storeNamespace || undefined)) {
      return new VaultClient(settings, this.#transport);
    }
    const client = this.#clients.get(address) ?? new VaultClient(settings, this.#transport);
    this.#clients.set(address, client);
    return client;
  }

  close(): void {
    this.#transport.close();
  }

  #checked(address: string, place: string): string {
    if (this.#allowed.includes(address)) return address;
    throw new MimirError({
      code: "MIMIR_STORE_NOT_ALLOWED",
      place,
      reason: `${address} is not a store that the administrator allows.`,
      remedy: `Use ${listOf(this.#allowed, "or")}, or have it added to the chart's store.allowedAddresses.`,
    });
  }
}
