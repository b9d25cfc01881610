import { replaceFile, rewriteFile } from "../engine/files/write-file.ts";

/** Gives a function that keeps the file at the latest text, also on a full volume if the text fits its pages. */
export function reportWriter(path: string): (text: string) => void {
  let written: string | undefined;
  return (text) => {
    if (text === written) return;
    for (const write of [replaceFile, rewriteFile]) {
      try {
        write(path, { bytes: Buffer.from(text), mode: 0o600 });
        written = text;
        return;
      } catch {
        // Not logged here: the state file is on the same volume, and its failure is.
      }
    }
  };
}
