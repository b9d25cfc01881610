import { closeSync, openSync, readSync } from "node:fs";
import { cutDown } from "../controller/large-records.ts";
import { valuesIn } from "../controller/namespace-quota.ts";
import { scaled } from "../controller/render/budget.ts";
import { damagedRecord, MOST_RECORD_VALUES } from "../controller/stored-record.ts";
import { isVolumeRecord, type VolumeRecord } from "./stored-record.ts";

// Room for the 8 MiB of replies that a volume may have, though each quotation mark in them takes four bytes here.
const HEAD_BYTES = scaled(36 * 2 ** 20);
const TAIL_BYTES = 256 * 1024;

/**
 * Takes the login and the credentials from a record without parsing its other replies or its files, which come last.
 * The fields' names can be searched for, since a quotation mark within a JSON string has a backslash before it.
 */
export function salvageRecord(path: string, size: number): VolumeRecord {
  const head = bytesAt(path, 0, Math.min(size, HEAD_BYTES));
  const tail = bytesAt(path, Math.max(0, size - TAIL_BYTES), TAIL_BYTES).toString();
  const opening = head.toString("utf8", 0, head.indexOf(',"stock":{'));
  const clockAt = head.indexOf(',"clock":{');
  const clock = clockAt < 0 ? "" : head.toString("utf8", clockAt, head.indexOf("}", clockAt) + 1);
  const state = `{"holdings":[${unpolledEntriesIn(head).join()}],"outputs":[]${clock}}`;
  const closing = tail.slice(tail.lastIndexOf('],"revision":') + 1);
  const record = parsed(`${opening},"stock":{"state":${state},"files":[]${closing}`);
  if (!record?.stock || !isVolumeRecord(record)) throw damagedRecord(path, "is damaged");
  return { ...record, stock: cutDown(record.stock) };
}

function unpolledEntriesIn(head: Buffer): string[] {
  const entries: string[] = [];
  for (let start = head.indexOf('{"request":'); start >= 0; ) {
    const next = head.indexOf('{"request":', start + 1);
    const end = next >= 0 ? next - 1 : head.indexOf('],"outputs":[', start);
    const entry = head.subarray(start, Math.max(start, end));
    if (entry.length > 0 && !entry.includes('"upkeep":{"kind":"poll"')) entries.push(entry.toString());
    start = next;
  }
  return entries;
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

function bytesAt(path: string, position: number, length: number): Buffer {
  const [descriptor, bytes] = [openSync(path, "r"), Buffer.alloc(length)];
  try {
    return bytes.subarray(0, readSync(descriptor, bytes, { position }));
  } finally {
    closeSync(descriptor);
  }
}
