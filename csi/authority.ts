import type { Socket } from "node:net";
import { Duplex, Readable } from "node:stream";

// Before 1.6, the driver sends its socket's path as each request's :authority. Node's HTTP/2 refuses a slash there,
// and has no setting to allow it, so the value is replaced on the way in. Frames are RFC 9113, and fields RFC 7541.

const PREFACE_BYTES = 24;
const FRAME_HEAD_BYTES = 9;
const HEADERS = 1;
const PADDED_OR_PRIORITY = 0x28;
const AUTHORITY_INDEX = 1;

// Never longer than what it replaces, so our table of fields keeps every entry that the client's table has.
const REPLACEMENT = Buffer.from("\x01m");

export function withValidAuthority(socket: Socket): Duplex {
  const readable = Readable.from(repairedFrames(socket), { objectMode: false });
  const connection = Duplex.from({ readable, writable: socket });
  return connection.on("error", () => socket.destroy()).on("close", () => socket.destroy());
}

async function* repairedFrames(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let pending = Buffer.alloc(0);
  let greeted = false;
  const nextLength = (): number => {
    if (!greeted) return PREFACE_BYTES;
    return FRAME_HEAD_BYTES + (pending.length < FRAME_HEAD_BYTES ? 0 : pending.readUIntBE(0, 3));
  };
  for await (const chunk of chunks) {
    pending = Buffer.concat([pending, chunk]);
    for (let length = nextLength(); pending.length >= length; length = nextLength()) {
      const piece = pending.subarray(0, length);
      yield greeted ? repaired(piece) : piece;
      pending = pending.subarray(length);
      greeted = true;
    }
  }
}

/** Whatever is not understood passes as it is, for Node to judge. */
function repaired(frame: Buffer): Buffer {
  if (frame[3] !== HEADERS || (frame.readUInt8(4) & PADDED_OR_PRIORITY) !== 0) return frame;
  for (let at = FRAME_HEAD_BYTES; at < frame.length; ) {
    const { index, value, end } = fieldAt(frame, at);
    if (index === AUTHORITY_INDEX) return replacing(frame, value, end);
    at = end;
  }
  return frame;
}

/** `index` is that of its name, and `value` is where its value starts. */
function fieldAt(frame: Buffer, start: number): { index: number; value: number; end: number } {
  const first = frame.readUInt8(start);
  // A whole field from the table, or a change of the table's size: one integer, and no value.
  if (first & 0x80 || (first & 0xe0) === 0x20) {
    const { end } = integerAt(frame, start, first & 0x80 ? 7 : 5);
    return { index: 0, value: end, end };
  }
  const name = integerAt(frame, start, first & 0x40 ? 6 : 4);
  const value = name.value === 0 ? endOfString(frame, name.end) : name.end;
  return { index: name.value, value, end: endOfString(frame, value) };
}

function replacing(frame: Buffer, start: number, end: number): Buffer {
  if (!(end <= frame.length) || end - start < REPLACEMENT.length) return frame;
  const result = Buffer.concat([frame.subarray(0, start), REPLACEMENT, frame.subarray(end)]);
  result.writeUIntBE(result.length - FRAME_HEAD_BYTES, 0, 3);
  return result;
}

function integerAt(bytes: Buffer, start: number, prefixBits: number): { value: number; end: number } {
  const full = 2 ** prefixBits - 1;
  let value = (bytes[start] ?? 0) & full;
  let end = start + 1;
  for (let more = value === full, scale = 1; more; scale *= 128) {
    const byte = bytes[end++] ?? 0;
    value += (byte & 0x7f) * scale;
    more = byte > 0x7f;
  }
  return { value, end };
}

function endOfString(bytes: Buffer, start: number): number {
  const { value, end } = integerAt(bytes, start, 7);
  return end + value;
}
