import * as fs from "node:fs";
import { join } from "node:path";
import { MimirError, systemCode } from "../../base/errors.ts";
import { isWithin } from "../../base/paths.ts";
import { makeFolder } from "../../engine/files/write-file.ts";

/**
 * Calls `step` with a path for `name` in a volume that the app can write to, after making its folders. Each folder is
 * held open, so that no link which the app has left there, or swaps in meanwhile, leads `step` out of the volume.
 */
export function inVolume(volume: string, name: string, step: (path: string) => void): void {
  const folders = name.split("/");
  const file = folders.pop() as string;
  const opened: number[] = [];
  let here = volume;
  try {
    for (const folder of folders) {
      const path = join(here, folder);
      if (!fs.lstatSync(path, { throwIfNoEntry: false })) makeOneFolder(path);
      const descriptor = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_DIRECTORY);
      opened.push(descriptor);
      here = process.platform === "linux" ? `/proc/self/fd/${descriptor}` : path;
      // Another volume, such as the agent's home, may be mounted inside this one.
      const isSameDevice = fs.statSync(here).dev === fs.statSync(volume).dev;
      if (!isSameDevice || !isWithin(fs.realpathSync.native(volume), fs.realpathSync.native(here)))
        throw leadsOut(volume);
    }
    step(join(here, file));
  } finally {
    for (const descriptor of opened) fs.closeSync(descriptor);
  }
}

/** Not recursive, since Node would then try for ever in an open folder that the app has just removed. */
function makeOneFolder(path: string): void {
  try {
    makeFolder(path, 0o755, { recursive: false });
  } catch (error) {
    // Another pod with the same volume was quicker.
    if (systemCode(error) !== "EEXIST") throw error;
  }
}

function leadsOut(place: string): MimirError {
  const reason = "A link or a mount in the path of one of its files leads out of the volume.";
  return new MimirError({ code: "MIMIR_FILE_WRITE", place, reason, remedy: "Put a folder in its place." });
}
