import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { type Log, logWarning } from "../base/log.ts";
import { decodeRecord, encodeRecord } from "../controller/stored-record.ts";
import { replaceFile, writingTo } from "../engine/files/write-file.ts";
import type { VolumeRecord } from "./stored-record.ts";

const ENDING = ".json";

/** One file for each volume, which only this user may read: it holds the pod's store token and secrets. */
export class VolumeRecords {
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
    writingTo(folder, () => {
      mkdirSync(folder, { recursive: true, mode: 0o700 });
      // The kubelet makes a hostPath with mode 0755.
      chmodSync(folder, 0o700);
    });
  }

  /** A record that cannot be read is logged and removed: its pod is unknown, so nothing else would ever remove it. */
  load(log: Log): Map<string, VolumeRecord> {
    const records = new Map<string, VolumeRecord>();
    for (const name of readdirSync(this.#folder).filter((each) => /^[0-9a-f]{64}\.json/.test(each))) {
      const path = join(this.#folder, name);
      try {
        if (name.endsWith(ENDING)) records.set(name.slice(0, -ENDING.length), decodeRecord(readFileSync(path), path));
        else rmSync(path);
      } catch (error) {
        logWarning(log, error, path);
        rmSync(path, { force: true });
      }
    }
    return records;
  }

  save(id: string, record: VolumeRecord): void {
    writingTo(this.#folder, () =>
      replaceFile(join(this.#folder, id + ENDING), { bytes: encodeRecord(record), mode: 0o600 }),
    );
  }

  remove(id: string): void {
    rmSync(join(this.#folder, id + ENDING), { force: true });
  }
}
