import {
  chmodSync,
  closeSync,
  fchmodSync,
  ftruncateSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { MimirError, systemCode } from "../../base/errors.ts";
import { terms } from "../../base/terms.ts";
import type { FileContent } from "./file-set.ts";

export const TEMPORARY = ".new";

/** The file ends with exactly this mode, whatever the umask, and never has a wider one. */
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
  const temporary = path + TEMPORARY;
  try {
    rmSync(temporary, { force: true });
    createFile(temporary, content);
    renameSync(temporary, path);
  } catch (error) {
    rmSync(temporary, { force: true });
    throw error;
  }
}

/** Writes in place, since a subPath mount does not follow renames. A reader may catch it half-written, never empty. */
export function rewriteFile(path: string, { bytes, mode }: FileContent): void {
  const old = readFileSync(path);
  if (old.equals(bytes)) return;
  chmodSync(path, mode | 0o200);
  const descriptor = openSync(path, "r+");
  let length = old.length;
  try {
    fchmodSync(descriptor, mode);
    // The added length is written first, so that a full volume fails before any old byte is overwritten.
    writeAt(descriptor, bytes.subarray(old.length), old.length);
    writeAt(descriptor, bytes.subarray(0, old.length), 0);
    length = bytes.length;
  } finally {
    ftruncateSync(descriptor, length);
    closeSync(descriptor);
  }
}

function writeAt(descriptor: number, bytes: Buffer, position: number): void {
  for (let done = 0; done < bytes.length; )
    done += writeSync(descriptor, bytes, done, bytes.length - done, position + done);
}

/** Readable by any user, since the app's may differ. By umask: chmod would clear the setgid bit that passes on fsGroup. */
export function makeFolder(path: string, mode = 0o755, { recursive = true } = {}): void {
  const umask = process.umask(0);
  try {
    mkdirSync(path, { recursive, mode });
  } finally {
    process.umask(umask);
  }
}

/** Runs `step`, and reports a system error from it as a failure to write at `place`. */
export function writingTo<Result>(place: string, step: () => Result): Result {
  try {
    return step();
  } catch (error) {
    throw writeError(error, place);
  }
}

const NOT_A_FOLDER = "A file is in the place of this folder, or of one above it. Move it, or write elsewhere.";

const REMEDIES: Record<string, string> = {
  EEXIST: NOT_A_FOLDER,
  ENOTDIR: NOT_A_FOLDER,
  EROFS: "Its file system is read-only. Write elsewhere.",
  EFBIG: "A file is larger than this process may write. Raise `ulimit -f`.",
  ENAMETOOLONG: "Its path is too long. Shorten it.",
};

export function writeError(error: unknown, place: string): MimirError {
  if (error instanceof MimirError) return error;
  const code = systemCode(error);
  if (code === "ENOSPC" || code === "EDQUOT") {
    const { volumeSize } = terms();
    const [reason, remedy] = volumeSize
      ? ["The volume is full.", `Raise ${volumeSize}: during a swap the volume holds the changed files twice.`]
      : [`There is no space left for it (${code}).`, "Free some space on its disk, or write elsewhere."];
    return new MimirError({ code: "MIMIR_VOLUME_FULL", place, reason, remedy });
  }
  const remedy = REMEDIES[code ?? ""] ?? "Check that it is a folder that this user may write to.";
  return new MimirError({ code: "MIMIR_FILE_WRITE", place, reason: `It cannot be written (${code}).`, remedy });
}

export function clashError(place: string): MimirError {
  const [reason, remedy] = ["It exists already, and Mimir did not write it.", "Move it away, or use an empty folder."];
  return new MimirError({ code: "MIMIR_FILE_CLASH", place, reason, remedy });
}
