import type { Clock } from "../../base/clock.ts";
import { DEFAULT_SOURCE } from "../../sources/source.ts";
import type { SecretCache } from "../cache/secret-cache.ts";
import type { Rendering } from "../render/output.ts";
import {
  basisStorer,
  type StoredEntry,
  type StoredOutput,
  type StoredState,
  storeClockReading,
  storeRefreshPolicy,
  storeRequest,
  storeVersion,
} from "./stored-state.ts";

export interface StateStore {
  /** Throws a MimirError. */
  save(state: StoredState): void;
}

/** Saves the state whenever it differs from what was last saved, so that an engine at rest writes nothing. */
export class Checkpoint {
  readonly #store: StateStore;
  readonly #cache: SecretCache;
  readonly #clock: Clock;
  #lastSaved: unknown[] = [];

  constructor(store: StateStore, cache: SecretCache, clock: Clock) {
    this.#clock = clock;
    this.#store = store;
    this.#cache = cache;
  }

  save(published: readonly Rendering[]): void {
    const logins = [...this.#cache.logins].map(([name, login]) => [name, login.stored] as const);
    // Each of these objects is replaced when something worth saving happens. A poll that finds nothing new replaces none.
    const parts = [...logins.map(([, stored]) => stored), ...published, ...this.#cachedObjects()];
    if (parts.length === this.#lastSaved.length && parts.every((part, index) => part === this.#lastSaved[index]))
      return;
    const { [DEFAULT_SOURCE]: session, ...others } = Object.fromEntries(logins);
    const sessions = Object.keys(others).length > 0 ? others : undefined;
    this.#store.save({
      session,
      sessions,
      holdings: this.#entries(),
      outputs: this.#outputs(published),
      clock: storeClockReading(this.#clock.reading()),
    });
    this.#lastSaved = parts;
  }

  #cachedObjects(): unknown[] {
    return [...this.#cache.entries.values()].flatMap(({ cached }) =>
      cached ? [cached.version, cached.refreshPolicy.kind === "credential" && cached.refreshPolicy] : [],
    );
  }

  #entries(): StoredEntry[] {
    return [...this.#cache.entries.values()].flatMap(({ request, cached, interval }) => {
      if (!cached) return [];
      return {
        request: storeRequest(request),
        version: storeVersion(cached.version),
        upkeep: storeRefreshPolicy(cached.refreshPolicy),
        confirmedAt: cached.confirmedAt,
        interval: interval < Infinity ? interval : undefined,
      };
    });
  }

  #outputs(published: readonly Rendering[]): StoredOutput[] {
    const store = basisStorer();
    return published.map(({ renderer, files, inputs, remembered, readsFiles, outdated }) => {
      const basis: StoredOutput["basis"] = [...inputs].map(([key, version]) => [
        key,
        this.#cache.entries.get(key)?.cached?.version === version ? null : store(version),
      ]);
      const revised = (!outdated && this.#cache.renderingRevised(inputs)) || undefined;
      const output = { id: renderer.id, source: renderer.text, paths: [...files.keys()], basis, readsFiles, revised };
      if (remembered.size === 0) return output;
      return { ...output, remembered: [...remembered].map(([key, { text, renewAt }]) => [key, text, renewAt ?? null]) };
    });
  }
}
