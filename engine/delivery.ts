import { Backoff } from "../base/backoff.ts";
import type { Clock } from "../base/clock.ts";
import { asMimirError, type MimirError } from "../base/errors.ts";
import { type Log, logError } from "../base/log.ts";
import { changedPaths, type FileSet, type Publisher } from "./files/file-set.ts";
import type { Rendering } from "./render/output.ts";
import type { Outputs } from "./render/outputs.ts";
import { removedKeyWarnings } from "./render/removed-keys.ts";
import type { Checkpoint } from "./state/checkpoint.ts";

// Replaced files are removed this long after a swap, so that an app short of CPU can finish opening one.
const SWEEP_DELAY = 5000;

export const PUBLISHED = "files published";

interface Options {
  outputs: Outputs;
  publisher: Publisher;
  checkpoint?: Checkpoint;
  clock: Clock;
  log: Log;
}

/** Saves the state and then publishes the files. In that order, a kill never loses a lease that the app has seen. */
export class Delivery {
  readonly #options: Options;
  readonly #backoff: Backoff;
  #delivered?: FileSet;
  #sweepAt = Infinity;
  /** What the files that the app sees were made from. */
  published: readonly Rendering[] = [];
  errors: MimirError[] = [];

  constructor(options: Options) {
    this.#options = options;
    this.#backoff = new Backoff(options.clock);
  }

  get dueAt(): number {
    return Math.min(this.#sweepAt, this.errors.length > 0 ? this.#backoff.retryAt : Infinity);
  }

  /** Whether the app sees all that has been rendered. */
  get current(): boolean {
    return this.#delivered === this.#options.outputs.files;
  }

  noteRenderings(): void {
    this.published = this.#options.outputs.all.flatMap(({ last }) => last ?? []);
  }

  /** Saves the state and, if `publish` is set, swaps the files. */
  update(publish: boolean): void {
    const { publisher, clock } = this.#options;
    this.errors = [];
    if (this.#sweepAt <= clock.now()) {
      publisher.sweep();
      this.#sweepAt = Infinity;
    }
    // A lease is saved before the app can see it, or a restarted engine would issue a second one.
    this.save();
    if (publish && !this.current) this.#publish();
    if (this.errors.length === 0) this.save();
    if (this.errors.length === 0) this.#backoff.reset();
    else if (this.#backoff.retryAt <= clock.now()) this.#backoff.fail({ cap: 10_000 });
  }

  save(): void {
    try {
      this.#options.checkpoint?.save(this.published);
    } catch (error) {
      this.errors.push(asMimirError(error, "state"));
    }
  }

  #publish(): void {
    const { outputs, publisher, clock, log } = this.#options;
    const changed = changedPaths(publisher.current ?? new Map(), outputs.files);
    try {
      if (changed.length > 0 || !publisher.current) {
        publisher.publish(outputs.files);
        this.#sweepAt = clock.now() + SWEEP_DELAY;
        log.info({ count: changed.length, files: changed.slice(0, 20) }, PUBLISHED);
        this.#warnOfRemovedKeys(changed.filter((path) => !outputs.files.has(path)));
      }
    } catch (error) {
      this.errors.push(asMimirError(error, "publish"));
      return;
    }
    this.#delivered = outputs.files;
    this.noteRenderings();
  }

  #warnOfRemovedKeys(removed: string[]): void {
    const { outputs, publisher, log } = this.#options;
    const renderers = outputs.all.map(({ renderer }) => renderer);
    for (const warning of removedKeyWarnings(removed, renderers, this.published)) {
      logError(log, warning, "warn");
      publisher.onWarning?.(warning);
    }
  }
}
