import { type ErrorCode, MimirError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { logError } from "../base/log.ts";
import type { SecretCache } from "./cache/secret-cache.ts";
import type { Output, Rendering } from "./render/output.ts";
import type { Outputs } from "./render/outputs.ts";
import type { Renderer } from "./render/renderer.ts";

/** Times are in milliseconds since 1970. */
export interface FileHealth {
  /** A renderer's `path`: a file, or a folder of files. */
  file: string;
  /** When all of its secrets were last known to be current. */
  lastSuccess?: number;
  /** When the first credential in the published file ends, unless it is renewed or replaced before. */
  expiresAt?: number;
  error?: { code: ErrorCode; message: string };
}

/** What goes with the files' health, for an observer that tells others when to expect the next report. */
export interface HealthDetails {
  /** The error of each file that has one. */
  errors: ReadonlyMap<string, MimirError>;
  /** The wall clock's reading, by which the files' times go. */
  wallTime: number;
  /** The milliseconds within which the engine reports again, or Infinity. */
  dueIn: number;
}

interface HealthInputs {
  now: number;
  published: readonly Rendering[];
  /** Failures that belong to no one file, such as a full volume. */
  errors: MimirError[];
  actionErrorOf(renderer: Renderer): MimirError | undefined;
}

/** Works out how each file is doing, and logs each problem when it begins and when it ends. */
export class HealthMonitor {
  readonly #outputs: Outputs;
  readonly #cache: SecretCache;
  readonly #log: Log;
  readonly #lastSuccess = new WeakMap<Output, number>();
  // When each version of a credential ends. Not by entry: if publishing fails, the app still has the older version.
  readonly #ends = new WeakMap<object, number>();
  #reported = new Set<string>();
  #failing = false;
  files: FileHealth[] = [];
  errors = new Map<string, MimirError>();

  constructor(outputs: Outputs, cache: SecretCache, log: Log) {
    this.#outputs = outputs;
    this.#cache = cache;
    this.#log = log;
  }

  update({ now, published, errors, actionErrorOf }: HealthInputs, warnings: MimirError[]): void {
    for (const { cached, endsAt } of this.#cache.entries.values()) if (cached) this.#ends.set(cached.version, endsAt);
    const renderings = new Map(published.map((rendering) => [rendering.renderer.id, rendering]));
    const problems = [...errors];
    this.errors = new Map();
    this.files = this.#outputs.all.map((output) => {
      const file = output.renderer.path;
      const expiresAt = this.#endOf(renderings.get(output.renderer.id));
      const own = this.#errorsOf(output, actionErrorOf(output.renderer));
      const error = own[0] ?? errors[0];
      if (error) this.errors.set(file, error);
      if (error && expiresAt <= now) own.push(expired(file));
      problems.push(...own);
      if (output.complete && !error) this.#lastSuccess.set(output, this.#confirmedAt(output, now));
      return {
        file,
        lastSuccess: this.#lastSuccess.get(output),
        expiresAt: expiresAt < Infinity ? expiresAt : undefined,
        error: error && { code: error.code, message: error.message },
      };
    });
    this.#report(problems, [...warnings, ...this.#outputs.all.flatMap((output) => output.warnings)]);
  }

  #errorsOf(output: Output, actionError: MimirError | undefined): MimirError[] {
    const failures = [...output.requests].map((key) => this.#cache.entries.get(key)?.error);
    return [this.#outputs.errorOf(output), ...failures, actionError].filter((error) => error !== undefined);
  }

  #confirmedAt(output: Output, now: number): number {
    let oldest = now;
    for (const key of output.requests) oldest = Math.min(oldest, this.#cache.entries.get(key)?.confirmedAt ?? now);
    return oldest;
  }

  #endOf(rendering: Rendering | undefined): number {
    let first = Infinity;
    for (const version of rendering?.inputs.values() ?? [])
      first = Math.min(first, this.#ends.get(version) ?? Infinity);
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

/** For people and other processes, which compare the times with the wall clock. */
export function inWallTime(files: FileHealth[], lead: number): FileHealth[] {
  if (lead === 0) return files;
  return files.map(({ lastSuccess, expiresAt, ...rest }) => ({
    ...rest,
    lastSuccess: lastSuccess && lastSuccess - lead,
    expiresAt: expiresAt && expiresAt - lead,
  }));
}

function expired(place: string): MimirError {
  return new MimirError({
    code: "MIMIR_CREDENTIAL_EXPIRED",
    place,
    reason: "A credential in it has ended, and could not be replaced.",
    remedy: "Mimir keeps trying; its other errors give the cause.",
  });
}
