import type { Clock } from "../../base/clock.ts";
import { digestOf } from "../../base/envelope.ts";
import { asMimirError } from "../../base/errors.ts";
import type { SecretCache } from "../../engine/cache/secret-cache.ts";
import type { FileSet } from "../../engine/files/file-set.ts";
import type { Renderer, RenderHost } from "../../engine/render/renderer.ts";
import type { SecretRequest } from "../../templates/host.ts";
import type { NamespaceQuota } from "../namespace-quota.ts";
import type { SecretSnapshot } from "../secret-snapshot.ts";
import { checkBudget } from "./budget.ts";
import { MemoryUse, replyBytesOf } from "./memory-use.ts";
import type { PassOutput } from "./pass.ts";
import { type LoopSettings, RenderLoop } from "./render-loop.ts";

export interface RendererSettings extends Pick<LoopSettings, "namespace" | "place" | "output" | "checked"> {
  /** What logs call it. */
  label: string;
  /**
   * All that the output depends on, as the user wrote it. Its hash is saved, and while that matches, a restart renders
   * nothing anew. So its form is part of the stored format: a change would roll every workload on upgrade.
   */
  definition: unknown;
  interval: number;
  keyFiles?: Renderer["keyFiles"];
}

interface Services {
  cache(): SecretCache;
  snapshot: SecretSnapshot;
  quota: NamespaceQuota;
  clock: Clock;
}

/** Renders all keys of one Secret or volume, so that they change together or not at all, within one budget. */
export class BudgetedRenderer implements Renderer {
  readonly #cache: () => SecretCache;
  readonly #memory: MemoryUse;
  readonly #loopSettings: LoopSettings;
  readonly #loop: RenderLoop;
  /** Renders the last good secrets with a new credential, while the current ones do not render. */
  #fallback?: RenderLoop;
  #published?: FileSet;
  #replyBytes = 0;
  readonly id: string;
  readonly path: string;
  readonly interval: number;
  readonly keyFiles: Renderer["keyFiles"];
  revision?: number;

  constructor(settings: RendererSettings, { cache, snapshot, quota, clock }: Services) {
    const { namespace, place, output, checked } = settings;
    this.id = digestOf(settings.definition);
    this.path = settings.label;
    this.interval = settings.interval;
    this.keyFiles = settings.keyFiles;
    this.#cache = cache;
    this.#memory = new MemoryUse({ namespace, output, snapshot, quota, entries: () => cache().entries.values() });
    this.#loopSettings = { namespace, place, output, checked, clock, owner: this };
    this.#loop = new RenderLoop(this.#loopSettings);
  }

  get running(): boolean {
    return this.#loop.running || this.#fallback?.running === true;
  }

  /** Call it once the engine has taken over the saved replies. */
  start(published: FileSet): void {
    this.notePublished(published);
    this.#replyBytes = replyBytesOf(this.#cache().entries.values());
    this.#cache().listeners.add(this.#checkReplies);
  }

  stop(): void {
    this.#cache().listeners.delete(this.#checkReplies);
    this.#loop.stop();
    this.#fallback?.stop();
  }

  render(host: RenderHost): FileSet | undefined {
    if (host.isFallback) {
      // The pass that is under way has the new credential too, and most likely makes this one needless.
      if (this.#loop.running) return undefined;
      this.#fallback ??= new RenderLoop(this.#loopSettings);
      return this.#fallback.render(host);
    }
    const files = this.#loop.render(host);
    if (files) {
      this.#fallback?.stop();
      this.#fallback = undefined;
    }
    return files;
  }

  notePublished(files: FileSet): void {
    if (files === this.#published) return;
    this.#published = files;
    this.#memory.note();
  }

  reserve(output: PassOutput): void {
    this.#memory.claim(output);
  }

  wake(): void {
    this.revision = (this.revision ?? 0) + 1;
    this.#cache().notify();
  }

  /** Stops reading what only a render that has failed asked for. Leases stay, since an app may be using them. */
  dropUnusedRequests(): void {
    const cache = this.#cache();
    // A fallback has the last good replies, and needs none read again.
    const used = new Set([...this.#loop.requests].map((each) => this.#keyOf(each)));
    const lasts = (key: string): boolean => (cache.entries.get(key)?.cached?.refreshPolicy.kind ?? "poll") !== "poll";
    cache.retain({ has: (key) => used.has(key) || lasts(key) });
    this.#replyBytes = replyBytesOf(cache.entries.values());
    this.#memory.note();
  }

  #keyOf(request: SecretRequest): string | undefined {
    try {
      return this.#cache().keyOf(request);
    } catch {
      // Its path is invalid, so it has no entry.
      return undefined;
    }
  }

  /** Runs as each reply arrives, and so before the engine saves it or asks for the rest. */
  readonly #checkReplies = (): void => {
    const { place } = this.#loopSettings;
    const replies = replyBytesOf(this.#cache().entries.values());
    try {
      if (replies > this.#replyBytes) checkBudget("replyBytes", replies, place);
      this.#memory.claim();
      this.#replyBytes = replies;
    } catch (error) {
      // The fallback goes on bringing new credentials, unless the replies can only have been for it.
      const loop = (this.#loop.hasRequests ? undefined : this.#fallback) ?? this.#loop;
      loop.forgetRequests();
      loop.fail(asMimirError(error, place));
    }
  };
}
