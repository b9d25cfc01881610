import type { Renderer } from "../agent/renderers/listed-secrets.ts";
import { MimirError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { logError } from "../base/log.ts";
import type { SecretCache } from "./cache/secret-cache.ts";
import type { Output, Rendering } from "./render/output.ts";
import type { Outputs } from "./render/outputs.ts";

/** Times are in milliseconds since 1970. */
export interface FileHealth {
  /** A file, or the folder of a path in `secrets`. */
  file: string;
  /** When all of its secrets were last known to be current. */
  lastSuccess?: number;
  /** When the first credential in the published file ends, unless it is renewed or replaced before. */
  expiresAt?: number;
  error?: { code: string; message: string };
}

interface Moment {
  now: number;
  published: readonly Rendering[];
  /** Failures that belong to no one file, such as a full volume. */
  errors: MimirError[];
  actionErrorOf(recipe: Renderer): MimirError | undefined;
}

/** Works out how each file is doing, and logs each trouble when it begins and when it ends. */
export class HealthMonitor {
  readonly #outputs: Outputs;
  readonly #cache: SecretCache;
  readonly #log: Log;
  readonly #lastSuccess = new WeakMap<Output, number>();
  // By version, since a file that cannot be published still holds a credential that has been replaced.
  readonly #ends = new WeakMap<object, number>();
  #reported = new Set<string>();
  #failing = false;
  files: FileHealth[] = [];

  constructor(outputs: Outputs, cache: SecretCache, log: Log) {
    this.#outputs = outputs;
    this.#cache = cache;
    this.#log = log;
  }

  update({ now, published, errors, actionErrorOf }: Moment, warnings: MimirError[]): void {
    for (const { held, endsAt } of this.#cache.holdings.values()) if (held) this.#ends.set(held.version, endsAt);
    const renderings = new Map(published.map((rendering) => [rendering.recipe.id, rendering]));
    const troubles = [...errors];
    this.files = this.#outputs.all.map((output) => {
      const file = output.recipe.path;
      const expiresAt = this.#endOf(renderings.get(output.recipe.id));
      const own = this.#errorsOf(output, actionErrorOf(output.recipe));
      const error = own[0] ?? errors[0];
      if (error && expiresAt <= now) own.push(expired(file));
      troubles.push(...own);
      if (output.complete && !error) this.#lastSuccess.set(output, this.#confirmedAt(output, now));
      return {
        file,
        lastSuccess: this.#lastSuccess.get(output),
        expiresAt: expiresAt < Infinity ? expiresAt : undefined,
        error: error && { code: error.code, message: error.message },
      };
    });
    this.#report(troubles, [...warnings, ...this.#outputs.all.flatMap((output) => output.warnings)]);
  }

  #errorsOf(output: Output, actionError: MimirError | undefined): MimirError[] {
    const failures = [...output.requests].map((key) => this.#cache.holdings.get(key)?.error);
    return [this.#outputs.errorOf(output), ...failures, actionError].filter((error) => error !== undefined);
  }

  #confirmedAt(output: Output, now: number): number {
    let oldest = now;
    for (const key of output.requests) oldest = Math.min(oldest, this.#cache.holdings.get(key)?.confirmedAt ?? now);
    return oldest;
  }

  #endOf(rendering: Rendering | undefined): number {
    let first = Infinity;
    for (const version of rendering?.basis.values() ?? []) first = Math.min(first, this.#ends.get(version) ?? Infinity);
    return first;
  }

  #report(errors: MimirError[], warnings: MimirError[]): void {
    const current = new Set<string>();
    for (const [level, list] of [["error", errors] as const, ["warn", warnings] as const]) {
      for (const error of list) {
        if (!this.#reported.has(error.message) && !current.has(error.message)) logError(this.#log, error, level);
        current.add(error.message);
      }
    }
    if (this.#failing && errors.length === 0) this.#log.info({}, "recovered");
    this.#failing = errors.length > 0;
    this.#reported = current;
  }
}

function expired(place: string): MimirError {
  return new MimirError({
    code: "MIMIR_CREDENTIAL_EXPIRED",
    place,
    reason: "A credential in it has ended, and could not be replaced.",
    remedy: "The agent keeps trying; its other errors give the cause.",
  });
}
