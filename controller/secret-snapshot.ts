import type { State, StateStore } from "../agent/state-file.ts";
import { changedPaths, type FileSet, type Publisher } from "../engine/files/file-set.ts";
import type { Credential } from "../sources/vault/refresh-policy.ts";

export interface StoredSnapshot {
  state: State;
  files: [path: string, base64: string, mode: number, revision: number][];
  revision: number;
}

const EMPTY: State = { holdings: [], outputs: [] };

/** The last good files and the replies behind them, in memory. Whoever hands the files out saves this first. */
export class SecretSnapshot implements Publisher, StateStore {
  readonly #revisions: Map<string, number>;
  #state: State;
  current: FileSet;
  /** When the files last changed, or 0. Never a hash: it is shown to people who may not read them. */
  revision: number;
  /** Counts the changes that are worth saving. */
  changes = 0;

  constructor({ state, files, revision }: StoredSnapshot = { state: EMPTY, files: [], revision: 0 }) {
    this.#state = state;
    this.#revisions = new Map(files.map(([path, , , changed]) => [path, changed]));
    this.current = new Map(files.map(([path, text, mode]) => [path, { bytes: Buffer.from(text, "base64"), mode }]));
    this.revision = revision;
  }

  get saved(): StoredSnapshot {
    return {
      state: this.#state,
      files: [...this.current].map(([path, { bytes, mode }]) => [
        path,
        bytes.toString("base64"),
        mode,
        this.revisionOf(path),
      ]),
      revision: this.revision,
    };
  }

  get leaseIds(): string[] {
    return this.#credentials().flatMap(({ leaseId }) => leaseId ?? []);
  }

  /** Until when, with no renewal, revoking the token would end a credential. 0 if it never would. */
  get leasesEnd(): number {
    const tied = this.#credentials().filter(({ parent }) => parent !== undefined);
    return Math.max(0, ...tied.map(({ term }) => term?.endsAt ?? Number.MAX_SAFE_INTEGER));
  }

  revisionOf(path: string): number {
    return this.#revisions.get(path) ?? 0;
  }

  /** For another login, which must not build on what this one was given. The files stay until it has its own. */
  forgetReplies(): void {
    this.save(EMPTY);
  }

  publish(files: FileSet): void {
    this.revision = Math.max(Date.now(), this.revision + 1);
    for (const path of changedPaths(this.current, files)) {
      if (files.has(path)) this.#revisions.set(path, this.revision);
      else this.#revisions.delete(path);
    }
    this.current = files;
    this.changes++;
  }

  sweep(): void {}

  load(): State {
    return this.#state;
  }

  save(state: State): void {
    // An engine that has just resumed saves what it was given.
    const essence = ({ holdings, outputs }: State): string =>
      JSON.stringify([holdings.map(({ request, version, upkeep }) => [request, version, upkeep]), outputs]);
    if (essence(state) !== essence(this.#state)) this.changes++;
    this.#state = state;
  }

  #credentials(): Credential[] {
    return this.#state.holdings.flatMap(({ upkeep }) => (upkeep.kind === "credential" ? upkeep : []));
  }
}
