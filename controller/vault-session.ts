import type { Clock } from "../base/clock.ts";
import type { Log } from "../base/log.ts";
import type { Timing } from "../sources/lifetime.ts";
import type { Source } from "../sources/source.ts";
import { jwtMethod, TokenLogin, vaultSource } from "../sources/vault/index.ts";
import type { Identity, Stores } from "./stores.ts";

// An app may use a replaced credential until the CSI driver or kubelet polls (two minutes at most) and a rollout ends.
export const RENEWAL: Timing["renewal"] = { fraction: 2 / 3, overlap: 5 * 60_000 };

/** One identity's login, and the source that reads with it. Any number of engines may share them. */
export interface VaultSession {
  login: TokenLogin;
  source: Source;
}

interface Settings {
  stores: Stores;
  serviceAccountToken(): Promise<string>;
  /** The login as an earlier process stored it. */
  stored?: object;
  clock: Clock;
  log: Log;
}

export function openSession(identity: Identity, { stores, ...settings }: Settings): VaultSession {
  const shared = { ...settings, client: stores.clientFor(identity), renewal: RENEWAL };
  const method = jwtMethod(shared.client, identity.auth, settings.serviceAccountToken);
  const login = new TokenLogin({ ...shared, auth: identity.auth, method });
  return { login, source: vaultSource({ ...shared, tokens: login }) };
}
