import { renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { MimirError } from "../base/errors.ts";
import { type Log, logError } from "../base/log.ts";
import type { StateStore } from "../engine/state/checkpoint.ts";
import type { StoredState } from "../engine/state/stored-state.ts";
import type { Plan } from "../plan/plan.ts";
import { readSealed, writeSealed } from "./sealed-file.ts";

const FORMAT = { version: 1, field: "state" };

/** A saved state is used only under the same identity: a token must never be sent to another store than its own. */
export const loginIdentityOf = ({ store, auth }: Plan): string =>
  JSON.stringify([store.address, store.namespace, auth.path, auth.role]);

/** Hands the token, leases and replies from one agent process to the next, on a volume that the app does not mount. */
export class StateFile implements StateStore {
  readonly #path: string;
  readonly #identity: string;
  readonly #log: Log;

  constructor(folder: string, plan: Plan, log: Log) {
    this.#path = join(folder, "state.json");
    this.#identity = loginIdentityOf(plan);
    this.#log = log;
  }

  load(): StoredState | undefined {
    const opened = readSealed<StoredState>(this.#path, FORMAT);
    if (!opened) return undefined;
    if ("content" in opened && opened.header.identity === this.#identity) return opened.content;
    this.#setAside("flaw" in opened ? opened.flaw : "belongs to another store or role");
    return undefined;
  }

  save(state: StoredState): void {
    writeSealed(this.#path, FORMAT, state, { identity: this.#identity });
  }

  /** Rewrites what is saved. If that cannot be done, it is removed, so that no later process acts on it unchanged. */
  amend(change: (state: StoredState) => StoredState): void {
    try {
      const state = this.load();
      if (state) this.save(change(state));
    } catch {
      rmSync(this.#path, { force: true });
    }
  }

  #setAside(flaw: string): void {
    const aside = `${this.#path}.damaged`;
    const reason = `The saved state ${flaw}, so it is set aside as ${aside} and credentials are issued anew.`;
    const remedy = "Restart the pod if the app reads its files only once: the old credentials are no longer renewed.";
    logError(this.#log, new MimirError({ code: "MIMIR_STATE_DAMAGED", place: this.#path, reason, remedy }), "warn");
    try {
      rmSync(aside, { force: true, recursive: true });
      renameSync(this.#path, aside);
    } catch {
      // The next save replaces it, or reports why it cannot.
    }
  }
}
