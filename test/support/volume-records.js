// The CSI provider's records, for tests that spoil them.
import { sealEnvelope } from "../../base/envelope.ts";

export const recordIn = (bytes) => JSON.parse(bytes).record;

/** With a checksum that matches, whatever it holds. */
export const sealed = (record) => sealEnvelope({ version: 1, field: "record" }, record);

/** As the release saved a volume of eight files of 8 MB. */
export function withHugeFiles({ order, session = { logins: 0, retired: [] }, stock }) {
  const [contents, revision] = [Buffer.alloc(8_000_000, "x").toString("base64"), Date.now()];
  const files = Array.from({ length: 8 }, (_, index) => [`file-${index}`, contents, 0o400, revision]);
  return { order, session, stock: { state: stock?.state ?? { holdings: [], outputs: [] }, files, revision } };
}
