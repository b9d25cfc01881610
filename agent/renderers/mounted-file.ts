import * as fs from "node:fs";
import { folderHolding } from "../../base/paths.ts";
import type { Plan } from "../../plan/plan.ts";

// Well above the 1 MiB of a Secret or a ConfigMap. A volume copied from the app's container may hold files of any size.
const MOST_BYTES = 16 * 2 ** 20;

/** Undefined unless it is a readable file of a sane size, and `allows` the path to which its links lead. */
export function readMounted(path: string, allows?: (real: string) => boolean): Buffer | undefined {
  let descriptor: number | undefined;
  try {
    const real = fs.realpathSync(path);
    if (allows && !allows(real)) return undefined;
    // Opening a named pipe would otherwise wait for a writer.
    descriptor = fs.openSync(real, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
    // The app may have swapped in a link since the check. Linux tells which file was opened.
    if (allows && process.platform === "linux" && !allows(fs.readlinkSync(`/proc/self/fd/${descriptor}`)))
      return undefined;
    const stats = fs.fstatSync(descriptor);
    return stats.isFile() && stats.size <= MOST_BYTES ? fs.readFileSync(descriptor) : undefined;
  } catch {
    return undefined;
  } finally {
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }
}

/** The app may be able to write to the template's volume, so a link out of it, as to the agent's token, is not followed. */
export function readTemplateFile(path: string, { mountPath, sharing }: Plan): Buffer | undefined {
  const mounts = [mountPath, ...(sharing?.folders ?? []), ...(sharing?.readable ?? [])];
  const mount = folderHolding(mounts, path);
  const realMounts = mounts.filter(fs.existsSync).map((each) => fs.realpathSync(each));
  return readMounted(path, (real) => !mount || folderHolding(realMounts, real) === fs.realpathSync(mount));
}
