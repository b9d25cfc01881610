import type { Clock } from "../../base/clock.ts";
import { asMimirError, type MimirError } from "../../base/errors.ts";
import type { Answer, Generated, SecretRequest } from "../../templates/host.ts";
import type { CacheEntry, Version } from "../cache/cache-entry.ts";
import type { SecretCache } from "../cache/secret-cache.ts";
import type { FileContent, FileSet } from "../files/file-set.ts";
import type { Renderer, RenderHost, TemplateSandbox } from "./renderer.ts";

export interface RenderContext {
  cache: SecretCache;
  clock: Clock;
  sandbox: TemplateSandbox;
  /** The file at `path`, if a renderer other than `id` has rendered it. */
  rendered(path: string, id: string): Buffer | undefined;
}

/** The version of each secret that a render used, by cache key. */
export type InputVersions = ReadonlyMap<string, Version>;

/** A value that changes whenever the entry's answer does, to tell by `===` whether a render is stale. */
export function stampOf(entry: CacheEntry | undefined): unknown {
  return entry?.version ?? (entry?.answer.status === "failed" ? entry.error?.message : undefined);
}

/** The random values and keys that a render used. `renewAt` is by the engine's clock. */
export type Remembered = ReadonlyMap<string, { text: string; renewAt?: number }>;

/** What a pass takes over from those before it. */
export interface History {
  /** The wall time at which the render's first pass ran. */
  startedAt: number;
  /** The first of these that has a key gives its value. */
  remembered: (Remembered | undefined)[];
  /** What made the last good files. */
  lastInputs?: InputVersions;
  /** Secrets to render as they were then, except for credentials. */
  earlier?: InputVersions;
}

/** One run of a renderer, with a record of all that it looked at. */
export class RenderPass implements RenderHost {
  readonly #renderer: Renderer;
  readonly #context: RenderContext;
  readonly #history: History;
  readonly #written = new Map<string, FileContent>();
  readonly networkAddresses: RenderHost["networkAddresses"];
  /** The stamp of each secret that it asked for, by cache key. */
  readonly asked = new Map<string, unknown>();
  readonly inputs = new Map<string, Version>();
  readonly reads = new Map<string, Buffer | undefined>();
  readonly remembered = new Map<string, { text: string; renewAt?: number }>();
  readonly warnings: MimirError[] = [];
  /** Neither of these is set while a secret is pending. */
  files?: FileSet;
  error?: MimirError;

  constructor(renderer: Renderer, context: RenderContext, history: History) {
    this.#renderer = renderer;
    this.#context = context;
    this.#history = history;
    this.networkAddresses = context.sandbox.networkAddresses;
    try {
      const own = renderer.render(this);
      this.files = own && new Map([...own, ...this.#written]);
    } catch (error) {
      this.error = asMimirError(error, renderer.path);
    }
  }

  secret(typed: SecretRequest): Answer {
    const dropped = this.#droppedInput(typed);
    if (dropped) return dropped.answer;
    const entry = this.#context.cache.entryFor(typed, this.#renderer.interval);
    const { lastInputs } = this.#history;
    if (lastInputs) this.#context.cache.keepLiteralSecret(entry, lastInputs);
    const { key } = entry;
    this.asked.set(key, stampOf(entry));
    const earlier = this.#history.earlier?.get(key);
    const version = earlier && !earlier.credential ? earlier : entry.version;
    if (version) this.inputs.set(key, version);
    return version?.answer ?? entry.answer;
  }

  /** An earlier input that the cache has let go, since it grew too large. A fallback must not have it read again. */
  #droppedInput(typed: SecretRequest): Version | undefined {
    const { earlier } = this.#history;
    if (!earlier) return undefined;
    const key = this.#context.cache.keyOf(typed);
    const version = earlier.get(key);
    if (!version || version.credential || this.#context.cache.entries.has(key)) return undefined;
    this.inputs.set(key, version);
    return version;
  }

  env(name: string): string | undefined {
    return this.#context.sandbox.env(name);
  }

  now(): number {
    return this.#history.startedAt;
  }

  remember(key: string, make: () => Generated): string {
    const now = this.#context.clock.now();
    let value = [this.remembered, ...this.#history.remembered].find((values) => values?.has(key))?.get(key);
    if (!value || (value.renewAt ?? Infinity) <= now) {
      const { text, keepFor } = make();
      value = { text, renewAt: keepFor && now + keepFor };
    }
    this.remembered.set(key, value);
    return value.text;
  }

  recall(): ReadonlyMap<string, string> {
    const now = this.#context.clock.now();
    const latest = new Map(this.#history.remembered.toReversed().flatMap((values) => [...(values ?? [])]));
    return new Map([...latest].flatMap(([key, { text, renewAt = Infinity }]) => (renewAt > now ? [[key, text]] : [])));
  }

  get isFallback(): boolean {
    return this.#history.earlier !== undefined;
  }

  readFile(path: string): Buffer {
    const { sandbox, rendered } = this.#context;
    this.reads.set(path, readFrom(this.#context, path, this.#renderer.id));
    const bytes = sandbox.read(path, (name) => this.#written.get(name)?.bytes ?? rendered(name, this.#renderer.id));
    if (bytes === undefined) throw sandbox.noSuchFile();
    return bytes;
  }

  /** Each render starts from nothing, so appending does not grow a file from one render to the next. */
  writeFile(path: string, bytes: Buffer, { mode, append }: { mode?: number; append: boolean }): void {
    const name = this.#context.sandbox.writable(path);
    const before = append ? this.#written.get(name) : undefined;
    // Always readable by its owner, since the engine reads its own files back after a restart.
    const perms = ((mode ?? before?.mode ?? this.#context.sandbox.fileMode) & 0o777) | 0o400;
    this.#written.set(name, { bytes: before ? Buffer.concat([before.bytes, bytes]) : bytes, mode: perms });
  }

  readonly warn = (warning: MimirError): void => {
    this.warnings.push(warning);
  };
}

export function readFrom({ sandbox, rendered }: RenderContext, path: string, id: string): Buffer | undefined {
  return sandbox.read(path, (name) => rendered(name, id));
}
