import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { replaceFile } from "../../engine/files/write-file.ts";

const VERSION = 1;

/**
 * For each action, a digest of the files that the app was last told of, so that a restarted agent misses no action.
 * Without this file the agent takes the published files as known to the app, so losing it costs one action at most.
 */
export class NotifiedFile {
  readonly #path: string;

  constructor(stateFolder: string) {
    this.#path = join(stateFolder, "notified.json");
  }

  load(): Record<string, string> {
    try {
      const { version, digests } = JSON.parse(readFileSync(this.#path, "utf8"));
      return version === VERSION ? { ...digests } : {};
    } catch {
      return {};
    }
  }

  save(digests: Record<string, string>): void {
    try {
      replaceFile(this.#path, { bytes: Buffer.from(JSON.stringify({ version: VERSION, digests })), mode: 0o600 });
    } catch {
      // Not logged here: the state file is on the same volume, and its failure is.
    }
  }

  /** For an app that is about to start, and will read the files by itself. */
  clear(): void {
    rmSync(this.#path, { force: true });
  }
}
