import type { Clock } from "../../base/clock.ts";
import { asMimirError, type MimirError } from "../../base/errors.ts";
import type { Answer, SecretRequest } from "../../templates/host.ts";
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

/** One run of a renderer, with a record of all that it looked at. */
export class RenderPass implements RenderHost {
  readonly #renderer: Renderer;
  readonly #context: RenderContext;
  readonly #earlier: InputVersions | undefined;
  readonly #lastInputs: InputVersions | undefined;
  readonly #written = new Map<string, FileContent>();
  readonly networkAddresses: RenderHost["networkAddresses"];
  /** The stamp of each secret that it asked for, by cache key. */
  readonly asked = new Map<string, unknown>();
  readonly inputs = new Map<string, Version>();
  readonly reads = new Map<string, Buffer | undefined>();
  readonly warnings: MimirError[] = [];
  /** Neither of these is set while a secret is pending. */
  files?: FileSet;
  error?: MimirError;

  /** Secrets in `earlier` are rendered as they were then, except for credentials. `lastInputs` made the last good files. */
  constructor(renderer: Renderer, context: RenderContext, lastInputs?: InputVersions, earlier?: InputVersions) {
    this.#lastInputs = lastInputs;
    this.#renderer = renderer;
    this.#context = context;
    this.#earlier = earlier;
    this.networkAddresses = context.sandbox.networkAddresses;
    try {
      const own = renderer.render(this);
      this.files = own && new Map([...own, ...this.#written]);
    } catch (error) {
      this.error = asMimirError(error, renderer.path);
    }
  }

  secret(typed: SecretRequest): Answer {
    const entry = this.#context.cache.entryFor(typed, this.#renderer.interval);
    if (this.#lastInputs) this.#context.cache.keepLiteralSecret(entry, this.#lastInputs);
    const { key } = entry;
    this.asked.set(key, stampOf(entry));
    const earlier = this.#earlier?.get(key);
    const version = earlier && !earlier.credential ? earlier : entry.version;
    if (version) this.inputs.set(key, version);
    return version?.answer ?? entry.answer;
  }

  env(name: string): string | undefined {
    return this.#context.sandbox.env(name);
  }

  now(): number {
    return this.#context.clock.wallTime();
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
