import type { MimirError } from "../base/errors.ts";
import { changedPaths, type FileSet, type Publisher } from "../engine/files/file-set.ts";
import type { StateStore } from "../engine/state/checkpoint.ts";
import { loadRefreshPolicy, type StoredState } from "../engine/state/stored-state.ts";
import type { Credential } from "../sources/source.ts";
import type { StoredSnapshot } from "./stored-record.ts";

const EMPTY: StoredState = { holdings: [], outputs: [] };

/**
 * The last good files of one Secret or volume and the replies behind them, in memory. Its owner must save it before
 * handing the files to an app, or a restart could lose a lease that the app uses.
 */
export class SecretSnapshot implements Publisher, StateStore {
  readonly #revisions: Map<string, number>;
  state: StoredState;
  current: FileSet;
  /** When the files last changed, or 0. It is a time and not a hash, since people who may not read the files see it. */
  revision: number;
  /** Counts the changes that are worth saving. */
  changes = 0;
  onWarning?: (warning: MimirError) => void;

  constructor({ state, files, revision }: StoredSnapshot = { state: EMPTY, files: [], revision: 0 }) {
    this.state = state;
    this.#revisions = new Map(files.map(([path, , , changed]) => [path, changed]));
    this.current = new Map(files.map(([path, text, mode]) => [path, { bytes: Buffer.from(text, "base64"), mode }]));
    this.revision = revision;
  }

  get stored(): StoredSnapshot {
    return {
      state: this.state,
      files: [...this.current].map(([path, { bytes, mode }]) => [
        path,
        bytes.toString("base64"),
        mode,
        this.revisionOf(path),
      ]),
      revision: this.revision,
    };
  }

  get credentials(): Credential[] {
    return this.state.holdings
      .map(({ upkeep }) => loadRefreshPolicy(upkeep))
      .filter((each) => each.kind === "credential");
  }

  /** When the last of its leases runs out unless renewed, or 0. Until then, revoking the token would break an app. */
  get leasesEnd(): number {
    const leases = this.credentials.filter(({ loginSerial }) => loginSerial !== undefined);
    return Math.max(0, ...leases.map(({ lifetime }) => lifetime?.endsAt ?? Number.MAX_SAFE_INTEGER));
  }

  /** A snapshot that starts as this one is. From `other` it adds the replies that it lacks and must not ask for twice. */
  copy(other?: SecretSnapshot): SecretSnapshot {
    const held = new Set(this.state.holdings.map(({ request }) => JSON.stringify(request)));
    const extra = (other?.state.holdings ?? []).filter(
      ({ request, upkeep: { kind } }) =>
        (kind === "credential" || kind === "once") && !held.has(JSON.stringify(request)),
    );
    return new SecretSnapshot({
      ...this.stored,
      state: { ...this.state, holdings: [...this.state.holdings, ...extra] },
    });
  }

  revisionOf(path: string): number {
    return this.#revisions.get(path) ?? 0;
  }

  /** For a change of identity: the new one must read everything itself. The files stay until it has. */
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

  /** The login is left out. Many snapshots may share one, so its owner saves it separately. */
  save({ holdings, outputs, clock }: StoredState): void {
    // An engine saves once after it resumes, with new times alone. That must not count as a change.
    const withoutTimes = (state: StoredState): string =>
      JSON.stringify([state.holdings.map(({ request, version, upkeep }) => [request, version, upkeep]), state.outputs]);
    if (withoutTimes({ holdings, outputs }) !== withoutTimes(this.state)) this.changes++;
    this.state = { holdings, outputs, clock };
  }
}
