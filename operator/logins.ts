import { randomUUID } from "node:crypto";
import { systemClock } from "../base/clock.ts";
import { type Log, logWarning, taggedLog } from "../base/log.ts";
import { loadIdentity, storeIdentity } from "../controller/stored-record.ts";
import type { Identity, Stores } from "../controller/stores.ts";
import { openSession, type VaultSession } from "../controller/vault-session.ts";
import { requestToken } from "../kube/account-token.ts";
import type { KubeClient } from "../kube/client.ts";
import type { Records } from "./records.ts";
import type { LoginRecord } from "./stored-records.ts";

export interface SharedLogin extends VaultSession {
  readonly id: string;
  readonly identity: Identity;
  /** The uids of the resources that use it. */
  readonly members: Set<string>;
  /** The token is not revoked before this time, since an app may still use a lease that it issued. */
  sparedUntil: number;
  /** What its record is known to hold. */
  saved: Pick<LoginRecord, "session" | "sparedUntil">;
  saving?: Promise<void>;
  /** False until a save has been tried. */
  mayHaveRecord: boolean;
}

interface Settings {
  api: KubeClient;
  stores: Stores;
  records: Records<LoginRecord>;
  log: Log;
}

export const identityKey = (identity: Identity): string => JSON.stringify(storeIdentity(identity));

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
        this.#add(record).mayHaveRecord = true;
      } catch (error) {
        logWarning(this.#settings.log, error, "saved login");
      }
    }
  }

  rejoin(id: string | undefined, uid: string): SharedLogin | undefined {
    const shared = this.#byId.get(id ?? "");
    shared?.members.add(uid);
    return shared;
  }

  join(identity: Identity, uid: string): SharedLogin {
    const shared =
      this.#byIdentity.get(identityKey(identity)) ??
      this.#add({ id: randomUUID(), identity: storeIdentity(identity), sparedUntil: 0 });
    shared.members.add(uid);
    return shared;
  }

  /** Resolves once the tokens that it has now are saved. */
  async save(shared: SharedLogin): Promise<void> {
    while (shared.saving) await shared.saving;
    const { id, identity, login, sparedUntil, saved } = shared;
    const session = login.stored;
    if (!login.used || (saved.session === session && saved.sparedUntil === sparedUntil)) return;
    shared.mayHaveRecord = true;
    shared.saving = this.#settings.records
      .save(id, { id, identity: storeIdentity(identity), session, sparedUntil })
      .then(() => {
        shared.saved = { session, sparedUntil };
      })
      .finally(() => {
        shared.saving = undefined;
      });
    await shared.saving;
  }

  /** When its last member leaves, the login ends. True if that revoked its tokens. */
  async leave(shared: SharedLogin, uid: string, sparedUntil = 0): Promise<boolean> {
    shared.members.delete(uid);
    shared.sparedUntil = Math.max(shared.sparedUntil, sparedUntil);
    if (shared.members.size === 0) return this.#end(shared, shared.sparedUntil <= systemClock.now());
    await this.save(shared);
    return false;
  }

  /** Drops saved logins that no resource claims. They are not revoked: a lost record may have held a lease in use. */
  async forgetUnused(): Promise<void> {
    const unused = [...this.#byId.values()].filter(({ members }) => members.size === 0);
    // One at a time, since the saves of every namespace wait in the same line.
    for (const shared of unused) if (shared.members.size === 0) await this.#end(shared, false);
  }

  async #end(shared: SharedLogin, revoke: boolean): Promise<boolean> {
    const key = identityKey(shared.identity);
    this.#byId.delete(shared.id);
    if (this.#byIdentity.get(key) === shared) this.#byIdentity.delete(key);
    if (revoke) await shared.login.revoke([]);
    await shared.saving;
    if (shared.mayHaveRecord) await this.#settings.records.remove(shared.id);
    return revoke;
  }

  #add(record: LoginRecord): SharedLogin {
    const { id, session, sparedUntil } = record;
    const identity = loadIdentity(record.identity);
    const { api, stores, log } = this.#settings;
    const { account, auth } = identity;
    const { login, source } = openSession(identity, {
      stores,
      serviceAccountToken: () => requestToken(api, { account, audience: auth.audience }),
      stored: session,
      clock: systemClock,
      log: taggedLog(log, { account: `${account.namespace}/${account.name}` }),
    });
    const saved = { session, sparedUntil };
    const members = new Set<string>();
    const shared = { id, identity, login, source, members, sparedUntil, saved, mayHaveRecord: false };
    this.#byId.set(id, shared);
    this.#byIdentity.set(identityKey(identity), shared);
    return shared;
  }
}
