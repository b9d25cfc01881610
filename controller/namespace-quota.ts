import { totalmem } from "node:os";
import { MimirError } from "../base/errors.ts";

const MIB = 2 ** 20;

// Shares of the process's memory limit. The rest is for Node itself, large secrets, rendering and requests under way.
const EACH_NAMESPACE = 1 / 8;
const ALL_NAMESPACES = 1 / 3;
// A namespace may hold this much however much the others hold, so that several large ones cannot shut a small one out.
const GUARANTEED = MIB;

/** What one MimirSecret or volume with small secrets takes, apart from its definition. */
export const BASE_COST = 32 * 1024;

/** How many values JSON text has, found without parsing it. */
export function valuesIn(json: string): number {
  let count = 0;
  for (let at = 0, quoted = false; at < json.length; at++) {
    const character = json[at];
    if (character === '"') quoted = !quoted;
    else if (character === "\\") at++;
    else if (!quoted && (character === "," || character === "[" || character === "{")) count++;
  }
  return count;
}

/** The memory that JSON takes as text and parsed. A value takes far more than its few characters. */
export const costOfJson = (json: string): number => 2 * json.length + 100 * valuesIn(json);

const memoryLimit = (): number => Math.min(process.constrainedMemory() || Infinity, totalmem());

/** Bounds the memory that each namespace's MimirSecrets or volumes take by their number and their definitions. */
export class NamespaceQuota {
  readonly #limit: number;
  readonly #claims = new Map<string, { namespace: string; bytes: number }>();
  readonly #held = new Map<string, number>();
  #heldByAll = 0;

  /** `limit` is the whole process's, in bytes. */
  constructor(limit = memoryLimit()) {
    this.#limit = limit;
  }

  /** Sets what the holder `id` takes. Gives an error, and changes nothing, if there is no room for its growth. */
  claim(namespace: string, id: string, bytes: number): MimirError | undefined {
    const [each, all] = [this.#limit * EACH_NAMESPACE, this.#limit * ALL_NAMESPACES];
    const growth = bytes - (this.#claims.get(id)?.bytes ?? 0);
    const wanted = (this.#held.get(namespace) ?? 0) + growth;
    if (growth > 0 && wanted > each) return full(namespace, "one namespace", each);
    if (growth > 0 && wanted > GUARANTEED && this.#heldByAll + growth > all)
      return full(namespace, "all namespaces", all);
    this.note(namespace, id, bytes);
    return undefined;
  }

  /** For what is held already, and so cannot be refused. */
  note(namespace: string, id: string, bytes: number): void {
    this.release(id);
    this.#claims.set(id, { namespace, bytes });
    this.#add(namespace, bytes);
  }

  release(id: string): void {
    const claim = this.#claims.get(id);
    if (claim) this.#add(claim.namespace, -claim.bytes);
    this.#claims.delete(id);
  }

  #add(namespace: string, bytes: number): void {
    const held = (this.#held.get(namespace) ?? 0) + bytes;
    if (held > 0) this.#held.set(namespace, held);
    else this.#held.delete(namespace);
    this.#heldByAll += bytes;
  }
}

function full(namespace: string, whom: string, limit: number): MimirError {
  return new MimirError({
    code: "MIMIR_OVER_BUDGET",
    place: `namespace ${namespace}`,
    reason: `With this one, the MimirSecrets or volumes of ${whom} are over their share of ${Math.round(limit / MIB)} MiB of memory.`,
    remedy:
      "Delete some or shorten their definitions, or have the administrator raise the memory limit of Mimir's own pod.",
  });
}
