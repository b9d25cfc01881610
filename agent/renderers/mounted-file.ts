import { readFileSync, realpathSync, statSync } from "node:fs";
import { isWithin } from "../../base/paths.ts";

// Well above the 1 MiB of a Secret or a ConfigMap. A volume copied from the app's container may hold files of any size.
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
