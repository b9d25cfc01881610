import { closeSync, fchmodSync, openSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { MimirError, systemCode } from "../../base/errors.ts";
import type { FileContent } from "./file-set.ts";

/** The mode is exact whatever the umask, and is never wider on the way. */
export function createFile(path: string, { bytes, mode }: FileContent): void {
  const descriptor = openSync(path, "wx", mode);
  try {
    writeFileSync(descriptor, bytes);
    fchmodSync(descriptor, mode);
  } finally {
    closeSync(descriptor);
  }
}

/** A reader, or the next process after a kill, finds the old file or the new one. Memory volumes need no fsync. */
export function replaceFile(path: string, content: FileContent): void {
  const temporary = `${path}.new`;
  try {
    rmSync(temporary, { force: true });
    createFile(temporary, content);
    renameSync(temporary, path);
  } catch (error) {
    rmSync(temporary, { force: true });
    throw error;
  }
}

export function writeError(error: unknown, place: string): MimirError {
  if (error instanceof MimirError) return error;
  const code = systemCode(error);
  if (code === "ENOSPC" || code === "EDQUOT") {
    const remedy = "Raise volume-size: during a swap the volume holds the changed files twice.";
    return new MimirError({ code: "MIMIR_VOLUME_FULL", place, reason: "The volume is full.", remedy });
  }
  const remedy = "Check that it is a folder that this user may write to.";
  return new MimirError({ code: "MIMIR_FILE_WRITE", place, reason: `It cannot be written (${code}).`, remedy });
}
