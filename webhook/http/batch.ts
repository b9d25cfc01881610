import { setImmediate as afterInput } from "node:timers/promises";

let batch: Promise<void> | undefined;

/**
 * Resolves once all requests that have arrived together are read. They then go through each step of admission
 * together, while its code is still in the processor's caches.
 */
export function waitForBatch(): Promise<void> {
  batch ??= afterInput().then(() => {
    batch = undefined;
  });
  return batch;
}
