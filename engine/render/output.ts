import type { Renderer } from "../../agent/renderers/listed-secrets.ts";
import type { MimirError } from "../../base/errors.ts";
import type { FileSet } from "../files/file-set.ts";
import { type InputVersions, markOf, type RenderContext, RenderPass, readFrom } from "./render-pass.ts";

/** The last good files, and what they were made from. */
export interface Rendering {
  recipe: Renderer;
  basis: InputVersions;
  files: FileSet;
  /** Whether it also read files, which a saved state does not record. */
  readsFiles: boolean;
}

/** The files of one recipe. It renders only when something that it looked at has changed. */
export class Output {
  readonly #workshop: RenderContext;
  #attempted?: Renderer;
  #asked = new Map<string, unknown>();
  #reads: ReadonlyMap<string, Buffer | undefined> = new Map();
  recipe: Renderer;
  last?: Rendering;
  error?: MimirError;
  warnings: MimirError[] = [];
  /** Whether `last` shows the current recipe and the current secrets. */
  complete = false;

  constructor(recipe: Renderer, workshop: RenderContext) {
    this.recipe = recipe;
    this.#workshop = workshop;
  }

  /** The keys of the requests that it needs kept current. */
  get requests(): Iterable<string> {
    return this.#asked.keys();
  }

  /** Takes over from an earlier process without rendering, since a template may print the time or a random value. */
  resume(last: Rendering): void {
    this.last = last;
    this.#asked = new Map(last.basis);
    this.complete = last.recipe === this.recipe && !last.readsFiles;
    this.#attempted = this.complete ? this.recipe : undefined;
  }

  /** Whether it had anything to do. */
  update(): boolean {
    if (!this.#stale()) return false;
    const attempt = new RenderPass(this.recipe, this.#workshop);
    this.#attempted = this.recipe;
    this.#asked = attempt.asked;
    this.#reads = attempt.reads;
    this.error = attempt.error;
    this.warnings = attempt.warnings;
    this.complete = this.#adopt(attempt, this.recipe);
    if (!this.complete && this.last) this.#keepCredentialsAlive(this.last);
    return true;
  }

  /** A broken edit, to a template or to a KV secret, must not strand an expiring credential in the same file. */
  #keepCredentialsAlive({ recipe, basis }: Rendering): void {
    const { holdings } = this.#workshop.cache;
    for (const key of basis.keys()) this.#asked.set(key, markOf(holdings.get(key)));
    if (![...basis].some(([key, version]) => version.credential && holdings.get(key)?.version !== version)) return;
    const fallback = new RenderPass(recipe, this.#workshop, basis);
    for (const [key, mark] of fallback.asked) this.#asked.set(key, mark);
    this.#adopt(fallback, recipe);
  }

  #adopt({ files, basis, reads }: RenderPass, recipe: Renderer): boolean {
    if (files) this.last = { recipe, basis, files, readsFiles: reads.size > 0 };
    return files !== undefined;
  }

  #stale(): boolean {
    if (this.#attempted !== this.recipe) return true;
    for (const [key, mark] of this.#asked) if (markOf(this.#workshop.cache.holdings.get(key)) !== mark) return true;
    return [...this.#reads].some(([path, before]) => this.#differs(path, before));
  }

  #differs(path: string, before: Buffer | undefined): boolean {
    try {
      const now = readFrom(this.#workshop, path, this.recipe.id);
      return before && now ? !before.equals(now) : before !== now;
    } catch {
      return true;
    }
  }
}
