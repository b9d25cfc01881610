import { isDeepStrictEqual } from "node:util";
import { asMimirError, type MimirError } from "../base/errors.ts";
import { COMPILE_TASK } from "../controller/render/pass.ts";
import { Scheduler } from "../controller/render/scheduler.ts";
import type { Owner, Spec } from "./resource.ts";
import { checkSize, type DesiredSecret, readFields, type SpecRules } from "./spec.ts";

/** `seconds` of the resource's budget went into the check. */
export interface Approval {
  desired: DesiredSecret;
  seconds: number;
}

interface Settings extends SpecRules {
  owner: Owner;
  onProgress(): void;
}

/** Checks a spec as `readSpec` does. Templates are compiled in their namespace's turn, for which nothing else waits. */
export class SpecCheck {
  readonly #spec: Spec;
  readonly #cancel = new AbortController();
  /** Set from the start unless there are templates to compile. Otherwise `onProgress` is called once it is. */
  verdict?: Approval | { error: MimirError };

  constructor(spec: Spec, lastValid: Spec | undefined, settings: Settings) {
    this.#spec = spec;
    try {
      const known = isDeepStrictEqual(spec, lastValid);
      if (!known) checkSize(spec);
      const desired = readFields(spec, settings.owner, settings);
      if (known || desired.keys.every(({ kind }) => kind !== "template")) this.verdict = { desired, seconds: 0 };
      else void this.#compile(desired, settings);
    } catch (error) {
      this.verdict = { error: asMimirError(error, "spec") };
    }
  }

  isOf(spec: Spec): boolean {
    return isDeepStrictEqual(spec, this.#spec);
  }

  cancel(): void {
    this.#cancel.abort();
  }

  async #compile(desired: DesiredSecret, { owner, onProgress }: Settings): Promise<void> {
    const scheduler = new Scheduler(owner.namespace, "spec");
    const { signal } = this.#cancel;
    const error = await scheduler.run(COMPILE_TASK, desired.keys, signal).catch((cause) => asMimirError(cause, "spec"));
    if (signal.aborted) return;
    // An interruption says nothing of the spec. Rendering compiles it too, and has its own retries.
    const refused = error && error.code !== "MIMIR_RENDER_INTERRUPTED";
    this.verdict = refused ? { error } : { desired, seconds: scheduler.seconds };
    onProgress();
  }
}
