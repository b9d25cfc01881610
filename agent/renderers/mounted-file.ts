import { readFileSync, realpathSync, statSync } from "node:fs";
import { isWithin } from "../../base/paths.ts";

// A Secret or a ConfigMap holds 1 MiB, and a copied mount anything at all.
const MOST_BYTES = 16 * 2 ** 20;

/** Undefined unless it is a readable file of a sane size, and no link leads out of `mount`. */
export function readMounted(path: string, mount?: string): Buffer | undefined {
  try {
    if (mount !== undefined && !isWithin(realpathSync(mount), realpathSync(path))) return undefined;
    const stats = statSync(path);
    return stats.isFile() && stats.size <= MOST_BYTES ? readFileSync(path) : undefined;
  } catch {
    return undefined;
  }
}
