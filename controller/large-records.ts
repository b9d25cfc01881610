import { MimirError } from "../base/errors.ts";
import { valuesIn } from "./namespace-quota.ts";
import type { StoredSnapshot } from "./stored-record.ts";

// Room for a few dozen certificates.
const MOST_KEPT = 256 * 1024;

/** The memory that a record of `bytes` takes once it is loaded. Its replies are JSON within JSON. */
export function costOfRecord(bytes: number, stock: StoredSnapshot | undefined): number {
  const { holdings = [], outputs = [] } = stock?.state ?? {};
  const versions = [
    ...holdings.map(({ version }) => version),
    ...outputs.flatMap(({ basis }) => basis.map(([, old]) => old)),
  ];
  return versions.reduce((sum, version) => sum + 100 * valuesIn(version?.reply ?? ""), bytes);
}

/** For a record that is too large to hold. All else can be read and rendered again, with nothing issued anew. */
export function credentialsOnly({ state: { holdings, clock }, revision }: StoredSnapshot): StoredSnapshot {
  let size = 0;
  const kept = holdings.filter((holding) => {
    if (holding.upkeep.kind !== "credential") return false;
    size += JSON.stringify(holding).length;
    return size <= MOST_KEPT;
  });
  return { state: { holdings: kept, outputs: [], clock }, files: [], revision };
}

export function cutDownRecord(place: string): MimirError {
  return new MimirError({
    code: "MIMIR_LIMIT",
    place,
    reason: "The saved state is too large to take over whole. Its credentials are kept, and the rest is read again.",
    remedy: "Keep fewer or smaller secrets in that namespace.",
  });
}
