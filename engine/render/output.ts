import type { MimirError } from "../../base/errors.ts";
import type { FileSet } from "../files/file-set.ts";
import {
  type InputVersions,
  type Remembered,
  type RenderContext,
  RenderPass,
  readFrom,
  stampOf,
} from "./render-pass.ts";
import type { Renderer } from "./renderer.ts";

/** The last good files, and what they were made from. */
export interface Rendering {
  renderer: Renderer;
  inputs: InputVersions;
  files: FileSet;
  remembered: Remembered;
  /** Whether it also read files. Saved state does not record those, so a new process must render it again. */
  readsFiles: boolean;
  /** Whether an earlier release made it, and may have done so wrongly. */
  outdated?: boolean;
}

function firstRenewal(rendering: Rendering | undefined): number {
  let first = Infinity;
  for (const { renewAt = Infinity } of rendering?.remembered.values() ?? []) first = Math.min(first, renewAt);
  return first;
}

/** The files of one renderer. It renders only when something that it looked at has changed. */
export class Output {
  readonly #context: RenderContext;
  #lastTried?: Renderer;
  #revision?: number;
  #asked = new Map<string, unknown>();
  #reads: ReadonlyMap<string, Buffer | undefined> = new Map();
  /** What the latest passes made, which those that wait for a secret have put in no rendering yet. */
  #remembered: Remembered[] = [];
  /** When the render that is waiting for secrets began. */
  #startedAt?: number;
  /** When a certificate that the template made must be made anew. */
  dueAt = Infinity;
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
    this.dueAt = firstRenewal(last);
    this.complete = last.renderer === this.renderer && !last.readsFiles && !last.outdated;
    this.#lastTried = this.complete ? this.renderer : undefined;
  }

  /** Renders if it is stale, and says whether it was. */
  update(): boolean {
    if (!this.#stale()) return false;
    const now = this.#context.clock.now();
    this.#revision = this.renderer.revision;
    const pass = this.#pass(this.renderer);
    this.#lastTried = this.renderer;
    this.#asked = pass.asked;
    this.#reads = pass.reads;
    this.error = pass.error;
    this.warnings = pass.warnings;
    this.complete = this.#adopt(pass, this.renderer);
    const fallback = !this.complete && this.last ? this.#keepCredentialsAlive(this.last, now) : undefined;
    const passes = fallback ? [pass, fallback] : [pass];
    this.#remembered = passes.map(({ remembered }) => remembered);
    if (passes.every(({ files, error }) => files || error)) this.#startedAt = undefined;
    // A renewal that has just failed is tried again when an input changes, not at once.
    const renewAt = firstRenewal(this.last);
    this.dueAt = renewAt > now ? renewAt : Infinity;
    return true;
  }

  #pass(renderer: Renderer, earlier?: InputVersions): RenderPass {
    this.#startedAt ??= this.#context.clock.wallTime();
    return new RenderPass(renderer, this.#context, {
      startedAt: this.#startedAt,
      remembered: [...this.#remembered, this.last?.remembered],
      lastInputs: this.last?.inputs,
      earlier,
    });
  }

  /**
   * After a broken edit to a template or to a static secret, the last good file stays. A credential in that file must
   * still be replaced before it expires, so the last good template and inputs are rendered with the new credential.
   */
  #keepCredentialsAlive(last: Rendering, now: number): RenderPass | undefined {
    const { renderer, inputs } = last;
    const { entries } = this.#context.cache;
    for (const key of inputs.keys()) this.#asked.set(key, stampOf(entries.get(key)));
    const replaced = [...inputs].some(([key, version]) => version.credential && entries.get(key)?.version !== version);
    if (!replaced && firstRenewal(last) > now) return undefined;
    const fallback = this.#pass(renderer, inputs);
    for (const [key, stamp] of fallback.asked) this.#asked.set(key, stamp);
    this.#adopt(fallback, renderer);
    return fallback;
  }

  #adopt({ files, inputs, reads, remembered }: RenderPass, renderer: Renderer): boolean {
    if (files) this.last = { renderer, inputs, files, remembered, readsFiles: reads.size > 0 };
    return files !== undefined;
  }

  #stale(): boolean {
    if (this.#lastTried !== this.renderer || this.#revision !== this.renderer.revision) return true;
    if (this.dueAt <= this.#context.clock.now()) return true;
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
