import type { Rendering } from "../outputs/output.ts";
import type { Keeper } from "../secrets/keeper.ts";
import type { SavedSession } from "../secrets/login-session.ts";
import { holdingMarks, saveHoldings } from "./saved-holdings.ts";
import { saveOutputs } from "./saved-outputs.ts";
import type { StateStore } from "./state-file.ts";

/** Saves the state whenever it differs from what was last saved, so that an agent at rest writes nothing. */
export class Checkpoint {
  readonly #store: StateStore;
  readonly #keeper: Keeper;
  readonly #session: { readonly saved?: SavedSession };
  #marks: unknown[] = [];

  constructor(store: StateStore, keeper: Keeper, session: { readonly saved?: SavedSession }) {
    this.#store = store;
    this.#keeper = keeper;
    this.#session = session;
  }

  save(published: readonly Rendering[]): void {
    const session = this.#session.saved;
    const marks = [session, ...published, ...holdingMarks(this.#keeper)];
    if (marks.length === this.#marks.length && marks.every((mark, index) => mark === this.#marks[index])) return;
    this.#store.save({ session, holdings: saveHoldings(this.#keeper), outputs: saveOutputs(published, this.#keeper) });
    this.#marks = marks;
  }
}
