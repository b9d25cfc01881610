import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { MimirError, systemCode } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { logError } from "../base/log.ts";
import { replaceFile, writeError } from "../engine/files/write-file.ts";
import type { SavedHolding } from "../engine/state/saved-entries.ts";
import type { SavedOutput } from "../engine/state/saved-outputs.ts";
import type { Plan } from "../plan/plan.ts";
import type { SavedSession } from "../sources/vault/service-account-login.ts";

/** Raise it, and migrate in `parse`, when a field changes meaning. */
const STATE_VERSION = 1;

/** What one agent process hands to the next. */
export interface State {
  session?: SavedSession;
  holdings: SavedHolding[];
  outputs: SavedOutput[];
}

export interface StateStore {
  load(): State | undefined;
  /** Throws a MimirError. */
  save(state: State): void;
}

const digest = (text: string): string => createHash("sha256").update(text).digest("hex");

export class StateFile implements StateStore {
  readonly #path: string;
  readonly #identity: string;
  readonly #log: Log;

  constructor(folder: string, { store, auth }: Plan, log: Log) {
    this.#path = join(folder, "state.json");
    // A token must never be sent to another store than the one that issued it.
    this.#identity = JSON.stringify([store.address, store.namespace, auth.path, auth.role]);
    this.#log = log;
  }

  load(): State | undefined {
    let flaw: string;
    try {
      const result = this.#parse(readFileSync(this.#path, "utf8"));
      if (typeof result !== "string") return result;
      flaw = result;
    } catch (error) {
      if (systemCode(error) === "ENOENT") return undefined;
      flaw = "is damaged";
    }
    this.#setAside(flaw);
    return undefined;
  }

  save(state: State): void {
    const head = { version: STATE_VERSION, identity: this.#identity, sha256: digest(JSON.stringify(state)) };
    try {
      mkdirSync(dirname(this.#path), { recursive: true, mode: 0o700 });
      replaceFile(this.#path, { bytes: Buffer.from(JSON.stringify({ ...head, state })), mode: 0o600 });
    } catch (error) {
      throw writeError(error, this.#path);
    }
  }

  /** The state, or what is wrong with it. The checksum vouches for its shape too. */
  #parse(text: string): State | string {
    const { version, identity, sha256, state } = JSON.parse(text);
    if (version > STATE_VERSION) return "is from a later release";
    if (version !== STATE_VERSION || sha256 !== digest(JSON.stringify(state))) return "is damaged";
    return identity === this.#identity ? state : "belongs to another store or role";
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
