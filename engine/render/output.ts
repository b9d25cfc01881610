import type { MimirError } from "../../base/errors.ts";
import type { FileSet } from "../files/file-set.ts";
import { type InputVersions, type RenderContext, RenderPass, readFrom, stampOf } from "./render-pass.ts";
import type { Renderer } from "./renderer.ts";

/** The last good files, and what they were made from. */
export interface Rendering {
  renderer: Renderer;
  inputs: InputVersions;
  files: FileSet;
  /** Whether it also read files. Saved state does not record those, so a new process must render it again. */
  readsFiles: boolean;
  /** Whether an earlier release made it, and may have done so wrongly. */
  outdated?: boolean;
}

/** The files of one renderer. It renders only when something that it looked at has changed. */
export class Output {
  readonly #context: RenderContext;
  #lastTried?: Renderer;
  #asked = new Map<string, unknown>();
  #reads: ReadonlyMap<string, Buffer | undefined> = new Map();
  renderer: Renderer;
  last?: Rendering;
  error?: MimirError;
  warnings: MimirError[] = [];
  /** Whether `last` shows the current renderer and the current secrets. */
  complete = false;

  constructor(renderer: Renderer, context: RenderContext) {
    this.renderer = renderer;
    this.#context = context;
  }

  /** The keys of the requests that it needs kept current. */
  get requests(): Iterable<string> {
    return this.#asked.keys();
  }

  /** Takes over from an earlier process without rendering, since a template may print the time or a random value. */
  resume(last: Rendering): void {
    this.last = last;
    this.#asked = new Map(last.inputs);
    this.complete = last.renderer === this.renderer && !last.readsFiles && !last.outdated;
    this.#lastTried = this.complete ? this.renderer : undefined;
  }

  /** Renders if it is stale, and says whether it was. */
  update(): boolean {
    if (!this.#stale()) return false;
    const pass = new RenderPass(this.renderer, this.#context, this.last?.inputs);
    this.#lastTried = this.renderer;
    this.#asked = pass.asked;
    this.#reads = pass.reads;
    this.error = pass.error;
    this.warnings = pass.warnings;
    this.complete = this.#adopt(pass, this.renderer);
    if (!this.complete && this.last) this.#keepCredentialsAlive(this.last);
    return true;
  }

  /**
   * After a broken edit to a template or to a static secret, the last good file stays. A credential in that file must
   * still be replaced before it expires, so the last good template and inputs are rendered with the new credential.
   */
  #keepCredentialsAlive({ renderer, inputs }: Rendering): void {
    const { entries } = this.#context.cache;
    for (const key of inputs.keys()) this.#asked.set(key, stampOf(entries.get(key)));
    if (![...inputs].some(([key, version]) => version.credential && entries.get(key)?.version !== version)) return;
    const fallback = new RenderPass(renderer, this.#context, inputs, inputs);
    for (const [key, stamp] of fallback.asked) this.#asked.set(key, stamp);
    this.#adopt(fallback, renderer);
  }

  #adopt({ files, inputs, reads }: RenderPass, renderer: Renderer): boolean {
    if (files) this.last = { renderer, inputs, files, readsFiles: reads.size > 0 };
    return files !== undefined;
  }

  #stale(): boolean {
    if (this.#lastTried !== this.renderer) return true;
    for (const [key, stamp] of this.#asked) if (stampOf(this.#context.cache.entries.get(key)) !== stamp) return true;
    return [...this.#reads].some(([path, before]) => this.#differs(path, before));
  }

  #differs(path: string, before: Buffer | undefined): boolean {
    try {
      const now = readFrom(this.#context, path, this.renderer.id);
      return before && now ? !before.equals(now) : before !== now;
    } catch {
      return true;
    }
  }
}
