import type { Clock } from "../base/clock.ts";
import type { MimirError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import type { RenewalSettings } from "../plan/plan.ts";
import type { VaultClient } from "../sources/vault/client.ts";
import type { Session, Token } from "../sources/vault/login.ts";
import { revokeAll } from "../sources/vault/revocation.ts";
import { type SecretStore, VaultSecretStore } from "../sources/vault/secret-reader.ts";
import { type SavedSession, ServiceAccountLogin } from "../sources/vault/service-account-login.ts";
import type { Identity, Stores } from "./stores.ts";

// The overlap covers the driver's or the kubelet's own polling, which is two minutes at most, and then a rollout.
export const RENEWAL: RenewalSettings = { fraction: 2 / 3, overlap: 5 * 60_000 };

export interface LoginSettings {
  identity: Identity;
  stores: Stores;
  serviceAccountToken(): Promise<string>;
  saved?: SavedSession;
  clock: Clock;
  log: Log;
}

/** One token that any number of engines share: it is renewed once, however many of them find that due. */
export class Login implements Session {
  readonly #session: ServiceAccountLogin;
  readonly #settings: LoginSettings;
  #announced: SavedSession;
  #maintenance?: Promise<void>;
  readonly identity: Identity;
  readonly client: VaultClient;
  readonly store: SecretStore;
  /** Called after the token was renewed, replaced or found dead. */
  readonly listeners = new Set<() => void>();

  constructor(settings: LoginSettings) {
    const { identity, stores } = settings;
    this.#settings = settings;
    this.identity = identity;
    this.client = stores.clientFor(identity);
    this.store = new VaultSecretStore(this.client);
    this.#session = new ServiceAccountLogin({
      ...settings,
      client: this.client,
      auth: identity.auth,
      renewal: RENEWAL,
    });
    this.#announced = this.#session.saved;
  }

  /** Not named `saved`, or each engine would put the tokens in its own state. */
  get tokens(): SavedSession {
    return this.#session.saved;
  }

  get dueAt(): number {
    return this.#session.dueAt;
  }

  get retryAt(): number {
    return this.#session.retryAt;
  }

  get error(): MimirError | undefined {
    return this.#session.error;
  }

  isCurrent(serial: number): boolean {
    return this.#session.isCurrent(serial);
  }

  endOf(serial: number): number {
    return this.#session.endOf(serial);
  }

  use<Result>(call: (token: Token) => Promise<Result>): Promise<Result> {
    return this.#session.use(call).finally(() => this.#announce());
  }

  async maintain(): Promise<void> {
    if (this.dueAt > this.#settings.clock.now()) return;
    this.#maintenance ??= this.#session.maintain().finally(() => {
      this.#maintenance = undefined;
      this.#announce();
    });
    await this.#maintenance;
  }

  liveTokens(): Promise<Token[]> {
    return this.#session.liveTokens();
  }

  /** Ends the tokens, and with them all that they issued. */
  async revoke(leaseIds: string[]): Promise<void> {
    const { clock, log } = this.#settings;
    await revokeAll(await this.liveTokens(), leaseIds, { client: this.client, clock, log });
  }

  #announce(): void {
    if (this.#announced === this.tokens) return;
    this.#announced = this.tokens;
    for (const listener of this.listeners) listener();
  }
}
