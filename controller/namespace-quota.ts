import { totalmem } from "node:os";
import { getHeapStatistics } from "node:v8";
import { MimirError } from "../base/errors.ts";
import { MIB, scaled } from "./render/budget.ts";

// For Node itself and the two render processes.
const RESERVED = scaled(320 * MIB);
// Of what the other namespaces have left of the pool, so that there is always some for the next.
const NAMESPACE_SHARE = 2 / 3;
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

/** Half of what is not reserved. The other half is for requests under way, and for garbage that V8 has yet to collect. */
function poolFor(limit: number): number {
  // Under a limit that hardly covers the reserve, ordinary resources are served all the same: they start no process.
  const pool = Math.max((limit - RESERVED) / 2, limit / 6);
  // The pool may be all on V8's heap, which gets half of the limit and never over 4 GiB.
  return Math.min(pool, 0.7 * getHeapStatistics().heap_size_limit);
}

// What has been granted may grow this far in a full pool, or a new credential that is a little longer would be refused.
const ceilingFor = (bytes: number): number => (9 / 8) * bytes + 4096;

/** The uid of a MimirSecret or the id of a volume, for its definition. Or an object that holds more of its memory. */
type Holder = string | object;

/** The one account of what MimirSecrets or volumes hold between renders. Budgets bound each, but not a thousand of them. */
export class NamespaceQuota {
  readonly #pool: number;
  readonly #claims = new Map<Holder, { namespace: string; bytes: number; ceiling: number }>();
  readonly #held = new Map<string, number>();
  #heldByAll = 0;

  /** `limit` is the whole container's, in bytes. */
  constructor(limit = memoryLimit()) {
    this.#pool = poolFor(limit);
  }

  heldBy(holder: Holder): number {
    return this.#claims.get(holder)?.bytes ?? 0;
  }

  /** Sets what `holder` takes. Gives an error, and changes nothing, if there is no room for its growth. */
  claim(namespace: string, holder: Holder, bytes: number): MimirError | undefined {
    if (bytes > Math.max(this.heldBy(holder), this.#claims.get(holder)?.ceiling ?? 0)) {
      const own = this.#held.get(namespace) ?? 0;
      const left = this.#pool - (this.#heldByAll - own);
      const share = Math.max(NAMESPACE_SHARE * left, Math.min(GUARANTEED, NAMESPACE_SHARE * this.#pool));
      if (own - this.heldBy(holder) + bytes > share) return full(namespace, share);
      this.release(holder);
    }
    this.note(namespace, holder, bytes);
    return undefined;
  }

  /** For saved state. Whatever an earlier process had granted fits again, in whichever order the records come. */
  claimSaved(namespace: string, holder: Holder, bytes: number): boolean {
    const [own, all] = [(this.#held.get(namespace) ?? 0) + bytes, this.#heldByAll + bytes];
    const fits = own <= NAMESPACE_SHARE * this.#pool && (all <= this.#pool || own <= GUARANTEED);
    if (fits) this.note(namespace, holder, bytes);
    return fits;
  }

  /** For what is held already, and so cannot be refused. */
  note(namespace: string, holder: Holder, bytes: number): void {
    const ceiling = Math.min(this.#claims.get(holder)?.ceiling ?? Infinity, ceilingFor(bytes));
    this.release(holder);
    this.#claims.set(holder, { namespace, bytes, ceiling });
    this.#add(namespace, bytes);
  }

  release(holder: Holder): void {
    const claim = this.#claims.get(holder);
    if (claim) this.#add(claim.namespace, -claim.bytes);
    this.#claims.delete(holder);
  }

  #add(namespace: string, bytes: number): void {
    const held = (this.#held.get(namespace) ?? 0) + bytes;
    if (held > 0) this.#held.set(namespace, held);
    else this.#held.delete(namespace);
    this.#heldByAll += bytes;
  }
}

function full(namespace: string, share: number): MimirError {
  return new MimirError({
    code: "MIMIR_OVER_BUDGET",
    place: `namespace ${namespace}`,
    reason: `With this one, its MimirSecrets or volumes are over their share of ${Math.round(share / MIB)} MiB of memory.`,
    remedy: "Delete or shrink some of them, or have the administrator raise the memory limit of Mimir's own pod.",
  });
}
