import { setImmediate as afterInput } from "node:timers/promises";

let batch: Promise<void> | undefined;

/**
 * Resolves once every request that arrived in this turn of the event loop has been read. They then go through each step
 * of admission together, while its code is still in the processor's caches, which raises throughput.
 */
export function waitForBatch(): Promise<void> {
  batch ??= afterInput().then(() => {
    batch = undefined;
  });
  return batch;
}
