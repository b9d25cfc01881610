import type { StateStore } from "../../agent/state-file.ts";
import type { SavedSession } from "../../sources/vault/service-account-login.ts";
import type { SecretCache } from "../cache/secret-cache.ts";
import type { Rendering } from "../render/output.ts";
import { holdingMarks, saveHoldings } from "./saved-entries.ts";
import { saveOutputs } from "./saved-outputs.ts";

/** Saves the state whenever it differs from what was last saved, so that an agent at rest writes nothing. */
export class Checkpoint {
  readonly #store: StateStore;
  readonly #cache: SecretCache;
  readonly #session: { readonly saved?: SavedSession };
  #marks: unknown[] = [];

  constructor(store: StateStore, cache: SecretCache, session: { readonly saved?: SavedSession }) {
    this.#store = store;
    this.#cache = cache;
    this.#session = session;
  }

  save(published: readonly Rendering[]): void {
    const session = this.#session.saved;
    const marks = [session, ...published, ...holdingMarks(this.#cache)];
    if (marks.length === this.#marks.length && marks.every((mark, index) => mark === this.#marks[index])) return;
    this.#store.save({ session, holdings: saveHoldings(this.#cache), outputs: saveOutputs(published, this.#cache) });
    this.#marks = marks;
  }
}
