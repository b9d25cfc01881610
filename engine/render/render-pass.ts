import { networkInterfaces } from "node:os";
import type { Renderer, RenderHost } from "../../agent/renderers/listed-secrets.ts";
import { noSuchFile, type PodSandbox } from "../../agent/renderers/pod-sandbox.ts";
import type { Clock } from "../../base/clock.ts";
import { asMimirError, type MimirError } from "../../base/errors.ts";
import { keyOf, sourceRequestOf } from "../../sources/request.ts";
import type { Answer, SecretRequest } from "../../templates/host.ts";
import type { CacheEntry, Version } from "../cache/cache-entry.ts";
import type { SecretCache } from "../cache/secret-cache.ts";
import type { FileContent, FileSet } from "../files/file-set.ts";

export interface RenderContext {
  cache: SecretCache;
  clock: Clock;
  surroundings: PodSandbox;
  /** The mode of a file that a template writes without naming one. */
  perms: number;
  /** A file that some other recipe than `id` has rendered. */
  rendered(path: string, id: string): Buffer | undefined;
}

/** By request key. */
export type InputVersions = ReadonlyMap<string, Version>;

/** Changes whenever the entry's answer does. */
export function markOf(entry: CacheEntry | undefined): unknown {
  return entry?.version ?? (entry?.answer.status === "failed" ? entry.error?.message : undefined);
}

/** One run of a recipe, with a record of all that it looked at. */
export class RenderPass implements RenderHost {
  readonly #recipe: Renderer;
  readonly #workshop: RenderContext;
  readonly #earlier: InputVersions | undefined;
  readonly #written = new Map<string, FileContent>();
  readonly asked = new Map<string, unknown>();
  readonly basis = new Map<string, Version>();
  readonly reads = new Map<string, Buffer | undefined>();
  readonly warnings: MimirError[] = [];
  /** Neither of these is set while a secret is pending. */
  files?: FileSet;
  error?: MimirError;

  /** Secrets in `earlier` are rendered as they were then, except for credentials. */
  constructor(recipe: Renderer, workshop: RenderContext, earlier?: InputVersions) {
    this.#recipe = recipe;
    this.#workshop = workshop;
    this.#earlier = earlier;
    try {
      const own = recipe.render(this);
      this.files = own && new Map([...own, ...this.#written]);
    } catch (error) {
      this.error = asMimirError(error, recipe.path);
    }
  }

  secret(typed: SecretRequest): Answer {
    const request = sourceRequestOf(typed);
    const key = keyOf(request);
    const entry = this.#workshop.cache.hold(request, this.#recipe.interval, key);
    this.asked.set(key, markOf(entry));
    const earlier = this.#earlier?.get(key);
    const version = earlier && !earlier.credential ? earlier : entry.version;
    if (version) this.basis.set(key, version);
    return version?.answer ?? entry.answer;
  }

  env(name: string): string | undefined {
    return this.#workshop.surroundings.env(name);
  }

  now(): number {
    return this.#workshop.clock.now();
  }

  networkAddresses(): { name: string; address: string }[] {
    return Object.entries(networkInterfaces()).flatMap(([name, list = []]) =>
      list.map(({ address }) => ({ name, address })),
    );
  }

  readFile(path: string): Buffer {
    const { surroundings, rendered } = this.#workshop;
    this.reads.set(path, readFrom(this.#workshop, path, this.#recipe.id));
    const bytes = surroundings.read(path, (name) => this.#written.get(name)?.bytes ?? rendered(name, this.#recipe.id));
    if (bytes === undefined) throw noSuchFile();
    return bytes;
  }

  /** Each render starts from nothing, so appending does not grow a file from one render to the next. */
  writeFile(path: string, bytes: Buffer, { mode, append }: { mode?: number; append: boolean }): void {
    const name = this.#workshop.surroundings.writable(path);
    const before = append ? this.#written.get(name) : undefined;
    // The agent must be able to read its own files back after a restart.
    const perms = ((mode ?? before?.mode ?? this.#workshop.perms) & 0o777) | 0o400;
    this.#written.set(name, { bytes: before ? Buffer.concat([before.bytes, bytes]) : bytes, mode: perms });
  }

  readonly warn = (warning: MimirError): void => {
    this.warnings.push(warning);
  };
}

export function readFrom({ surroundings, rendered }: RenderContext, path: string, id: string): Buffer | undefined {
  return surroundings.read(path, (name) => rendered(name, id));
}
