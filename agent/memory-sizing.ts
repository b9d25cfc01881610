import { MimirError } from "../base/errors.ts";
import { type Log, logError } from "../base/log.ts";
import { terms } from "../base/terms.ts";
import type { StateStore } from "../engine/state/checkpoint.ts";

const MIB = 2 ** 20;

// The sizing rule of docs/performance.md, which a cluster test holds. While a secret rotates, its old and its new
// value are each in a reply, in the saved state and in the files, both as text and as bytes.
const BASE_MIB = 48;
const MIB_FOR_EACH_MIB = 40;

// Below this, the copies that a rotation leaves behind are too small to matter.
const LARGE = MIB / 4;

/**
 * For a running agent with large secrets. It collects garbage around each save, since V8 does not know that files and
 * buffers count towards the container's limit. And it warns if that limit is too low, since the kernel will not.
 */
export function mindingMemory(store: StateStore, log: Log, limit = process.constrainedMemory()): StateStore {
  let warned = false;
  return {
    save(state) {
      const size = state.holdings.reduce((sum, { version }) => sum + Buffer.byteLength(version.reply ?? ""), 0);
      if (size < LARGE) return store.save(state);
      const needed = BASE_MIB + Math.ceil((MIB_FOR_EACH_MIB * size) / MIB);
      // Node gives 0, or a huge number, where there is no limit.
      if (!warned && limit > 0 && limit < needed * MIB) {
        warned = true;
        logError(log, limitTooLow(size, limit, needed), "warn");
      }
      globalThis.gc?.();
      store.save(state);
      globalThis.gc?.();
    },
  };
}

function limitTooLow(size: number, limit: number, needed: number): MimirError {
  return new MimirError({
    code: "MIMIR_MEMORY_LOW",
    place: "memory limit",
    reason: `The secrets have ${(size / MIB).toFixed(1)} MiB, so the agent may be killed at its limit of ${Math.floor(limit / MIB)}Mi when they change.`,
    remedy: `Set ${terms().memoryLimit} to ${needed}Mi or more.`,
  });
}
