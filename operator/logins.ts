import { randomUUID } from "node:crypto";
import { systemClock } from "../base/clock.ts";
import { asMimirError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { logError, taggedLog } from "../base/log.ts";
import { Login } from "../controller/login.ts";
import type { Identity, Stores } from "../controller/stores.ts";
import { requestToken } from "../kube/account-token.ts";
import type { KubeClient } from "../kube/client.ts";
import type { SecretStore } from "../sources/vault/secret-reader.ts";
import type { SavedSession } from "../sources/vault/service-account-login.ts";
import { pacedStore } from "./paced-store.ts";
import type { Records } from "./records.ts";

export interface LoginRecord {
  /** Random, since a lease names its token by a serial that means nothing to another login. */
  id: string;
  identity: Identity;
  session?: SavedSession;
  /** Until then an app may use a lease that no resource keeps any more, so the token is not revoked. */
  sparedUntil: number;
}

export interface SharedLogin {
  readonly id: string;
  readonly login: Login;
  readonly store: SecretStore;
  /** The uids of the resources that use it. */
  readonly members: Set<string>;
  sparedUntil: number;
  saved: Pick<LoginRecord, "session" | "sparedUntil">;
  saving?: Promise<void>;
}

interface Settings {
  api: KubeClient;
  stores: Stores;
  records: Records<LoginRecord>;
  log: Log;
}

export const keyOf = (identity: Identity): string => JSON.stringify(identity);

/** One login for each identity, however many resources use it. */
export class Logins {
  readonly #settings: Settings;
  readonly #byId = new Map<string, SharedLogin>();
  readonly #byIdentity = new Map<string, SharedLogin>();

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  resume(records: LoginRecord[]): void {
    for (const record of records) {
      try {
        this.#add(record);
      } catch (error) {
        logError(this.#settings.log, asMimirError(error, "saved login"), "warn");
      }
    }
  }

  rejoin(id: string | undefined, uid: string): SharedLogin | undefined {
    const shared = this.#byId.get(id ?? "");
    shared?.members.add(uid);
    return shared;
  }

  join(identity: Identity, uid: string): SharedLogin {
    const shared = this.#byIdentity.get(keyOf(identity)) ?? this.#add({ id: randomUUID(), identity, sparedUntil: 0 });
    shared.members.add(uid);
    return shared;
  }

  /** Resolves once the tokens that it has now are on record. */
  async save(shared: SharedLogin): Promise<void> {
    while (shared.saving) await shared.saving;
    const { id, login, sparedUntil, saved } = shared;
    const session = login.tokens;
    if (session.logins === 0 || (saved.session === session && saved.sparedUntil === sparedUntil)) return;
    shared.saving = this.#settings.records
      .save(id, { id, identity: login.identity, session, sparedUntil })
      .then(() => {
        shared.saved = { session, sparedUntil };
      })
      .finally(() => {
        shared.saving = undefined;
      });
    await shared.saving;
  }

  /** The last one out ends the login. True if that revoked its tokens. */
  async leave(shared: SharedLogin, uid: string, sparedUntil = 0): Promise<boolean> {
    shared.members.delete(uid);
    shared.sparedUntil = Math.max(shared.sparedUntil, sparedUntil);
    if (shared.members.size === 0) return this.#end(shared, shared.sparedUntil <= Date.now());
    await this.save(shared);
    return false;
  }

  /** They are left to run out, not revoked: the record of a lease that is still in use may be what was lost. */
  async forgetUnused(): Promise<void> {
    const unused = [...this.#byId.values()].filter(({ members }) => members.size === 0);
    await Promise.all(unused.map((shared) => this.#end(shared, false)));
  }

  async #end(shared: SharedLogin, revoke: boolean): Promise<boolean> {
    const key = keyOf(shared.login.identity);
    this.#byId.delete(shared.id);
    if (this.#byIdentity.get(key) === shared) this.#byIdentity.delete(key);
    if (revoke) await shared.login.revoke([]);
    await shared.saving;
    await this.#settings.records.remove(shared.id);
    return revoke;
  }

  #add({ id, identity, session, sparedUntil }: LoginRecord): SharedLogin {
    const { api, stores, log } = this.#settings;
    const { account, auth } = identity;
    const login = new Login({
      identity,
      stores,
      serviceAccountToken: () => requestToken(api, { account, audience: auth.audience }),
      saved: session,
      clock: systemClock,
      log: taggedLog(log, { account: `${account.namespace}/${account.name}` }),
    });
    const store = pacedStore(login.store);
    const shared = { id, login, store, members: new Set<string>(), sparedUntil, saved: { session, sparedUntil } };
    this.#byId.set(id, shared);
    this.#byIdentity.set(keyOf(identity), shared);
    return shared;
  }
}
