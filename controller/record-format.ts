import { createHash } from "node:crypto";
import { MimirError } from "../base/errors.ts";

/** Raise it, and migrate in `decodeRecord`, when a field of any record changes meaning. */
const RECORD_VERSION = 1;

export const digestOf = (value: unknown): string => createHash("sha256").update(JSON.stringify(value)).digest("hex");

export function encodeRecord(record: object): Buffer {
  return Buffer.from(JSON.stringify({ version: RECORD_VERSION, sha256: digestOf(record), record }));
}

/** The checksum vouches for the record's shape too. */
export function decodeRecord<Content>(bytes: Buffer, place: string): Content {
  let flaw = "is damaged";
  try {
    const { version, sha256, record } = JSON.parse(bytes.toString());
    if (version === RECORD_VERSION && sha256 === digestOf(record)) return record;
    if (version > RECORD_VERSION) flaw = "is from a later release";
  } catch {
    // The parser's message would quote a token.
  }
  throw new MimirError({
    code: "MIMIR_STATE_DAMAGED",
    place,
    reason: `The saved state ${flaw}, so it is not used, and credentials are issued anew.`,
    remedy: "Restart apps that read their secrets only once: the old credentials are no longer renewed.",
  });
}
