import type { Clock } from "../base/clock.ts";
import { errorsIn, type MimirError } from "../base/errors.ts";
import type { NamespaceQuota } from "../controller/namespace-quota.ts";
import { pauseAfter } from "../controller/render/budget.ts";
import type { CheckedKeys } from "../controller/render/render-loop.ts";
import { Scheduler } from "../controller/render/scheduler.ts";
import { sizeOfKey, sum } from "../controller/render/sizes.ts";
import type { MountSpec } from "./attributes.ts";
import { OBJECTS_TASK, type VolumeObject } from "./objects.ts";

/** Reads one version of a class's `objects`, in its namespace's turn. However often a mount is repeated, it runs once. */
export class ClassCheck {
  readonly #namespace: string;
  readonly #clock: Clock;
  readonly #quota: NamespaceQuota;
  readonly #onEnd: () => void;
  readonly #cancel = new AbortController();
  #onStart = (): void => {};
  readonly #started = new Promise<void>((resolve) => {
    this.#onStart = resolve;
  });
  #running?: Promise<void>;
  #seconds = 0;
  #retryAt = 0;
  readonly text: string;
  /** Neither of these is set while it runs. */
  objects?: VolumeObject[];
  error?: unknown;

  constructor(
    { objects, pod }: MountSpec,
    { clock, quota }: { clock: Clock; quota: NamespaceQuota },
    onEnd: () => void,
  ) {
    this.text = objects;
    this.#namespace = pod.namespace;
    this.#clock = clock;
    this.#quota = quota;
    this.#onEnd = onEnd;
  }

  /** Starts it, unless it has a result or is under way. A failure is its result for a while. */
  start(): void {
    this.#onStart();
    if (this.#clock.now() >= this.#retryAt) this.#running = this.#run();
  }

  get ended(): boolean {
    return this.objects !== undefined || this.error !== undefined;
  }

  /** Waits for a first `start`, so that a volume from saved state renders nothing until the driver asks for it. */
  readonly keys = async (): Promise<CheckedKeys> => {
    await this.#started;
    this.start();
    await this.#running;
    if (!this.objects) throw this.error;
    return { keys: this.objects.map(({ key }) => key), seconds: this.#seconds };
  };

  cancel(): void {
    this.#cancel.abort();
    this.#quota.release(this);
  }

  /** A volume is charged by the length of its class, of which YAML aliases can make far more. */
  #claimRoomFor(objects: VolumeObject[]): void {
    this.#cancel.signal.throwIfAborted();
    const excess = sum(objects, ({ key }) => sizeOfKey(key)) - 4 * this.text.length;
    const refusal = excess > 0 && this.#quota.claim(this.#namespace, this, excess);
    if (refusal) throw refusal;
  }

  async #run(): Promise<void> {
    const scheduler = new Scheduler(this.#namespace, "objects");
    this.#retryAt = Infinity;
    this.error = undefined;
    try {
      const objects = await scheduler.run(OBJECTS_TASK, this.text, this.#cancel.signal);
      this.#claimRoomFor(objects);
      this.objects = objects;
      this.#seconds = scheduler.seconds;
    } catch (error) {
      this.error = error;
      this.#retryAt = this.#clock.now() + pauseAfter(errorsIn(error, "objects")[0] as MimirError);
    }
    if (!this.#cancel.signal.aborted) this.#onEnd();
  }
}
