import type { Clock } from "../base/clock.ts";
import type { Log } from "../base/log.ts";
import type { Timing } from "../sources/lifetime.ts";
import type { Credential, Source } from "../sources/source.ts";
import { jwtMethod, TokenLogin, vaultSource } from "../sources/vault/index.ts";
import type { Identity, Stores } from "./stores.ts";

// An app may use a replaced credential until the CSI driver or kubelet polls (two minutes at most) and a rollout ends.
export const RENEWAL: Timing["renewal"] = { fraction: 2 / 3, overlap: 5 * 60_000 };

/** One identity's login, and the source that reads with it. Any number of engines may share them. */
export interface VaultSession {
  login: TokenLogin;
  /** Its requests take turns with those of other namespaces. Any that still wait at `stop` are never made. */
  source(stop: AbortSignal): Source;
}

interface Settings {
  stores: Stores;
  serviceAccountToken(): Promise<string>;
  /** The login as an earlier process stored it. */
  stored?: object;
  clock: Clock;
  log: Log;
}

type Pace = (purpose: "renew" | "revoke", request: () => Promise<void>) => Promise<void>;

/** Takes turns with other namespaces to renew and revoke its token, since one namespace may have any number of logins. */
class PacedLogin extends TokenLogin {
  readonly #pace: Pace;
  #turn?: Promise<void>;

  constructor(options: ConstructorParameters<typeof TokenLogin>[0], pace: Pace) {
    super(options);
    this.#pace = pace;
  }

  override maintain(): Promise<void> {
    // The engines that share it share one turn too.
    this.#turn ??= this.#pace("renew", () => super.maintain()).finally(() => {
      this.#turn = undefined;
    });
    return this.#turn;
  }

  override revoke(issued: Credential[]): Promise<void> {
    return this.#pace("revoke", () => super.revoke(issued));
  }
}

export function openSession(identity: Identity, { stores, ...settings }: Settings): VaultSession {
  const shared = { ...settings, client: stores.clientFor(identity), renewal: RENEWAL };
  const { namespace } = identity.account;
  const method = jwtMethod(shared.client, identity.auth, settings.serviceAccountToken);
  const pace: Pace = (purpose, request) => stores.pacer.run({ purpose, namespace, path: "auth" }, request);
  const login = new PacedLogin({ ...shared, auth: identity.auth, method }, pace);
  const source = vaultSource({ ...shared, tokens: login });
  return { login, source: (stop) => stores.pacer.paced(source, namespace, stop) };
}
