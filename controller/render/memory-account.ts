import { totalmem } from "node:os";
import { MimirError } from "../../base/errors.ts";
import { MIB } from "./budget.ts";
import { sum } from "./sizes.ts";

// Budgets bound each resource, but not a thousand of them. So all that they hold between renders comes from one pool.
// Only whole blocks count: a resource below one is never refused, and nor, mostly, is a new password of another length.
const BLOCK = 16 * 1024;
// The chart's limit for the CSI provider, which is the lower of the two.
const DEFAULT_MEMORY_LIMIT = 384 * MIB;
// What is counted is held two or three times, with the saved state. Node itself and the render processes need the rest.
const POOL_SHARE = 1 / 6;
// Of what the other namespaces have left of the pool, so that there is always some for the next.
const NAMESPACE_SHARE = 2 / 3;

function poolSize(): number {
  const limit = process.constrainedMemory();
  return POOL_SHARE * (limit && limit < totalmem() ? limit : DEFAULT_MEMORY_LIMIT);
}

let pool: number | undefined;
const heldByNamespace = new Map<string, number>();

type Holdings = Record<"replies" | "files" | "nextFiles" | "generated", number>;

const NOTHING: Holdings = { replies: 0, files: 0, nextFiles: 0, generated: 0 };

/** The memory that one resource holds, as a part of its namespace's share of the pool. */
export class MemoryAccount {
  readonly #namespace: string;
  readonly #place: string;
  #holdings = NOTHING;
  #closed = false;

  constructor(namespace: string, place: string) {
    this.#namespace = namespace;
    this.#place = place;
  }

  get holdings(): Readonly<Holdings> {
    return this.#holdings;
  }

  /** Throws a MimirError, and changes nothing, if there is no room for the growth. */
  reserve(change: Partial<Holdings>): void {
    const growth = this.#growth(change);
    if (growth > 0) {
      pool ??= poolSize();
      const own = heldByNamespace.get(this.#namespace) ?? 0;
      const share = NAMESPACE_SHARE * (pool - sum(heldByNamespace.values(), (bytes) => bytes) + own);
      if (own + growth > share) throw this.#noRoom(Math.max(0, share));
    }
    this.note(change);
  }

  /** For what is held already, such as saved state. */
  note(change: Partial<Holdings>): void {
    if (this.#closed) return;
    const held = (heldByNamespace.get(this.#namespace) ?? 0) + this.#growth(change);
    if (held > 0) heldByNamespace.set(this.#namespace, held);
    else heldByNamespace.delete(this.#namespace);
    this.#holdings = { ...this.#holdings, ...change };
  }

  close(): void {
    this.note(NOTHING);
    this.#closed = true;
  }

  #growth(change: Partial<Holdings>): number {
    return chargeFor({ ...this.#holdings, ...change }) - chargeFor(this.#holdings);
  }

  #noRoom(share: number): MimirError {
    return new MimirError({
      code: "MIMIR_OVER_BUDGET",
      place: this.#place,
      reason: `With it, the namespace's large secrets go over their share of ${Math.round(share / MIB)} MiB of memory.`,
      remedy: "Remove or shrink some of them, or have the administrator raise the memory limit of Mimir's own pod.",
    });
  }
}

/** New files take the place of the old. */
function chargeFor({ replies, files, nextFiles, generated }: Holdings): number {
  return Math.floor((replies + Math.max(files, nextFiles) + generated) / BLOCK) * BLOCK;
}
