import { mkdirSync, readFileSync } from "node:fs";
import { dirname } from "node:path";
import { type EnvelopeFormat, type Opened, openEnvelope, sealEnvelope } from "../base/envelope.ts";
import { systemCode } from "../base/errors.ts";
import { replaceFile, writingTo } from "../engine/files/write-file.ts";

/** Opens a file that an earlier agent left in the state folder. Undefined if there is none. */
export function readSealed<Content>(path: string, format: EnvelopeFormat): Opened<Content> | undefined {
  try {
    return openEnvelope(format, readFileSync(path));
  } catch (error) {
    return systemCode(error) === "ENOENT" ? undefined : { flaw: "is damaged" };
  }
}

export function writeSealed(path: string, format: EnvelopeFormat, content: object, header?: object): void {
  writingTo(path, () => {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    replaceFile(path, { bytes: sealEnvelope(format, content, header), mode: 0o600 });
  });
}
