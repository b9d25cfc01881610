import { MimirError } from "../base/errors.ts";
import type { StoredEntry, StoredState } from "../engine/state/stored-state.ts";
import { valuesIn } from "./namespace-quota.ts";
import type { StoredSnapshot } from "./stored-record.ts";

// Room for a few dozen certificates.
const MOST_KEPT = 256 * 1024;

/** A record that is cut down keeps a spec or a class up to this length. */
export const LONGEST_KEPT_DEFINITION = 64 * 1024;

/** The memory that a record of `bytes` takes once it is loaded. Its replies are JSON within JSON. */
export function costOfRecord(bytes: number, stock: StoredSnapshot | undefined): number {
  const { holdings = [], outputs = [] } = stock?.state ?? {};
  const versions = [
    ...holdings.map(({ version }) => version),
    ...outputs.flatMap(({ basis }) => basis.map(([, old]) => old)),
  ];
  return versions.reduce((sum, version) => sum + 100 * valuesIn(version?.reply ?? ""), bytes);
}

/** Keeps what the store would not give again: credentials, and then results such as a data key. All else is read again. */
export function credentialsOnly({ holdings, clock }: StoredState): StoredState {
  let size = 0;
  const ofKind = (kind: string): StoredEntry[] => holdings.filter(({ upkeep }) => upkeep.kind === kind);
  const kept = [...ofKind("credential"), ...ofKind("once")].filter((holding) => {
    size += JSON.stringify(holding).length;
    return size <= MOST_KEPT;
  });
  return { holdings: kept, outputs: [], clock };
}

export const cutDown = (stock: StoredSnapshot | undefined): StoredSnapshot | undefined =>
  stock && { state: credentialsOnly(stock.state), files: [], revision: stock.revision };

export function cutDownRecord(place: string, cause: "size" | "crash"): MimirError {
  const flaw = cause === "size" ? "is too large to take over whole" : "was being read when Mimir's process ended";
  return new MimirError({
    code: cause === "size" ? "MIMIR_LIMIT" : "MIMIR_SET_ASIDE",
    place,
    reason: `The saved state ${flaw}. Its credentials are kept, and the rest is read again.`,
    remedy: "If this recurs, keep fewer or smaller secrets in that namespace.",
  });
}
