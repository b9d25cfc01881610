import { closeSync, openSync, readSync } from "node:fs";
import { MimirError, systemCode } from "./errors.ts";
import { decodeText } from "./text.ts";

const MAX_INPUT_MIB = 32;

const CAUSES: Record<string, string> = {
  ENOENT: "There is no such file.",
  EACCES: "You may not read it.",
  EISDIR: "It is a folder.",
};

export const inputName = (file: string): string => (file === "-" ? "standard input" : file);

/** A file's bytes, or standard input's for `-`. */
export function readInput(file: string): Buffer {
  try {
    const descriptor = file === "-" ? 0 : openSync(file, "r");
    try {
      return readCapped(descriptor, inputName(file));
    } finally {
      if (file !== "-") closeSync(descriptor);
    }
  } catch (error) {
    const code = error instanceof MimirError ? undefined : systemCode(error);
    if (code === undefined) throw error;
    const reason = CAUSES[code] ?? `It cannot be read (${code}).`;
    throw new MimirError({ code: "MIMIR_FILE_READ", place: inputName(file), reason, remedy: "Check the path." });
  }
}

export const readInputText = (file: string): string => decodeText(readInput(file), inputName(file));

// In pieces, since a pipe has no size to check first.
function readCapped(descriptor: number, place: string): Buffer {
  const pieces: Buffer[] = [];
  for (let total = 0; total <= MAX_INPUT_MIB * 2 ** 20; ) {
    const piece = Buffer.allocUnsafe(2 ** 16);
    const length = readSync(descriptor, piece);
    if (length === 0) return Buffer.concat(pieces);
    pieces.push(piece.subarray(0, length));
    total += length;
  }
  const reason = `It is over ${MAX_INPUT_MIB} MiB.`;
  throw new MimirError({
    code: "MIMIR_LIMIT",
    place,
    reason,
    remedy: "Split it, or check that it is the file you mean.",
  });
}
