import { closeSync, openSync, readSync } from "node:fs";
import { cutDown } from "../controller/large-records.ts";
import { valuesIn } from "../controller/namespace-quota.ts";
import { damagedRecord, MOST_RECORD_VALUES } from "../controller/stored-record.ts";
import { isVolumeRecord, type VolumeRecord } from "./stored-record.ts";

const HEAD_BYTES = 4 * 2 ** 20;
const TAIL_BYTES = 256 * 1024;

/**
 * Takes the login and the credentials from a record without reading its files, which come after them in every release.
 * The fields' names can be searched for, since a quotation mark within a JSON string has a backslash before it.
 */
export function salvageRecord(path: string, size: number): VolumeRecord {
  const head = textAt(path, 0, Math.min(size, HEAD_BYTES));
  const tail = textAt(path, Math.max(0, size - TAIL_BYTES), TAIL_BYTES);
  const files = head.indexOf(',"files":[');
  const opening =
    files >= 0
      ? head.slice(0, files)
      : `${head.split(',"stock":{', 1)[0]},"stock":{"state":{"holdings":[],"outputs":[]}`;
  const record = parsed(`${opening},"files":[]${tail.slice(tail.lastIndexOf('],"revision":') + 1)}`);
  if (!record?.stock || !isVolumeRecord(record)) throw damagedRecord(path, "is damaged");
  return { ...record, stock: cutDown(record.stock) };
}

function parsed(json: string): VolumeRecord | undefined {
  try {
    const { version, record } = valuesIn(json) > MOST_RECORD_VALUES ? undefined : JSON.parse(json);
    return version === 1 ? record : undefined;
  } catch {
    // The parser's message would quote a token.
    return undefined;
  }
}

function textAt(path: string, position: number, length: number): string {
  const [descriptor, bytes] = [openSync(path, "r"), Buffer.alloc(length)];
  try {
    return bytes.toString("utf8", 0, readSync(descriptor, bytes, { position }));
  } finally {
    closeSync(descriptor);
  }
}
