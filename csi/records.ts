import { chmodSync, lstatSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { uptime } from "node:os";
import { join } from "node:path";
import { type Log, logError, logWarning } from "../base/log.ts";
import { CrashGuard } from "../controller/crash-guard.ts";
import { costOfRecord, cutDown, cutDownRecord, LONGEST_KEPT_DEFINITION } from "../controller/large-records.ts";
import { NamespaceQuota } from "../controller/namespace-quota.ts";
import { scaled } from "../controller/render/budget.ts";
import { CRASHED_TWICE, damagedRecord, decodeRecord, encodeRecord } from "../controller/stored-record.ts";
import { replaceFile, writingTo } from "../engine/files/write-file.ts";
import { salvageRecord } from "./salvage.ts";
import { isVolumeRecord, type VolumeRecord } from "./stored-record.ts";

const ENDING = ".json";
// A record is written and then renamed, which sets its ctime again.
const RENAME_TIME = 1000;
// Parsing takes several times a record's size. A full volume of 4 MiB, with the replies that it came from, is below this.
const MOST_BYTES = scaled(16 * 2 ** 20);

/** One file for each volume, which only this user may read: it holds the pod's store token and secrets. */
export class VolumeRecords {
  readonly #folder: string;
  readonly #home: string | undefined;

  /** `home` names this cluster and node. */
  constructor(folder: string, home?: string) {
    this.#folder = folder;
    this.#home = home;
    writingTo(folder, () => {
      mkdirSync(folder, { recursive: true, mode: 0o700 });
      // The kubelet makes a hostPath with mode 0755.
      chmodSync(folder, 0o700);
    });
  }

  /** A record that cannot be read is logged and removed: its pod is unknown, so nothing else would ever remove it. */
  load(log: Log, memoryLimit?: number): Map<string, VolumeRecord> {
    const records = new Map<string, VolumeRecord>();
    const [quota, guard] = [new NamespaceQuota(memoryLimit), new CrashGuard(this.#folder)];
    for (const name of readdirSync(this.#folder).filter((each) => /^[0-9a-f]{64}\.json/.test(each))) {
      const [path, id] = [join(this.#folder, name), name.slice(0, 64)];
      try {
        if (name === id + ENDING) records.set(id, read(path, { crashes: guard.begin(id), quota, log }));
        else discard(path);
      } catch (error) {
        logWarning(log, error, path);
        discard(path);
      }
      if (name === id + ENDING) guard.end(id);
    }
    return records;
  }

  /** False if it may have come with a cloned disk, or out of a backup. */
  isWrittenHere(id: string, { home, stock }: VolumeRecord): boolean {
    if (home !== undefined) return home === this.#home;
    // A cloned disk's files are from before this boot. A file that was copied here later has content from before the
    // folder was made, or kept a time of modification that is not the time at which it arrived.
    const { mtimeMs, ctimeMs } = statSync(join(this.#folder, id + ENDING));
    const isOfThisBoot = mtimeMs >= Date.now() - uptime() * 1000;
    return (
      isOfThisBoot && ctimeMs - mtimeMs < RENAME_TIME && statSync(this.#folder).birthtimeMs <= (stock?.revision ?? 0)
    );
  }

  save(id: string, record: VolumeRecord): void {
    const bytes = encodeRecord({ ...record, home: this.#home });
    writingTo(this.#folder, () => replaceFile(join(this.#folder, id + ENDING), { bytes, mode: 0o600 }));
  }

  remove(id: string): void {
    rmSync(join(this.#folder, id + ENDING), { force: true });
  }
}

/** `crashes` is how many processes in a row have ended while they read it. */
function read(
  path: string,
  { crashes, quota, log }: { crashes: number; quota: NamespaceQuota; log: Log },
): VolumeRecord {
  const stats = lstatSync(path);
  if (!stats.isFile()) throw damagedRecord(path, "is not a file");
  if (crashes > 1) throw damagedRecord(path, CRASHED_TWICE);
  const readsWhole = crashes === 0 && stats.size <= MOST_BYTES;
  const record = readsWhole
    ? decodeRecord<VolumeRecord>(readFileSync(path), path, isVolumeRecord)
    : salvageRecord(path, stats.size);
  const { order, stock } = record;
  if (readsWhole && quota.claimSaved(order.pod.namespace, path, costOfRecord(stats.size, stock))) return record;
  logError(log, cutDownRecord(`pod ${order.pod.namespace}/${order.pod.name}`, crashes > 0 ? "crash" : "size"), "warn");
  // The next mount brings the class again.
  const objects = order.objects.length <= LONGEST_KEPT_DEFINITION ? order.objects : "";
  return { ...record, order: { ...order, objects }, stock: cutDown(stock) };
}

function discard(path: string): void {
  try {
    rmSync(path, { force: true, recursive: true });
  } catch {
    // It stays, and is passed over at each start.
  }
}
