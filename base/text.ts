import { MimirError } from "./errors.ts";

type Encoding = "utf-8" | "utf-16le" | "utf-16be";

/** A file's bytes as UTF-8 with no byte-order mark. Line ends, and bytes that are not UTF-8, stay as they are. */
export function toUtf8(bytes: Buffer, place: string): Buffer {
  const encoding = encodingOf(bytes);
  if (encoding !== "utf-8") return Buffer.from(decode(bytes, encoding, place));
  return bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf ? bytes.subarray(3) : bytes;
}

/** A file's text, whether it was saved as UTF-8 or UTF-16, with or without a byte-order mark. */
export function decodeText(bytes: Buffer, place: string): string {
  return decode(bytes, encodingOf(bytes), place);
}

function encodingOf([first, second]: Buffer): Encoding {
  // Without a mark, UTF-16 shows as a NUL beside the first character, which is how YAML detects it.
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return "utf-8";
}

function decode(bytes: Buffer, encoding: Encoding, place: string): string {
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    // UTF-32 passes for UTF-16 with a NUL after each character.
    if (encoding === "utf-8" || !text.includes("\0")) return text;
  } catch {
    // Reported below, with the line.
  }
  const lenient = new TextDecoder(encoding).decode(bytes);
  const line = lenient.slice(0, Math.max(0, lenient.indexOf("\ufffd"))).split("\n").length;
  throw new MimirError({
    code: "MIMIR_ENCODING",
    place: `${place}:${line}`,
    reason: "The file is neither UTF-8 nor UTF-16.",
    remedy: "Save it as UTF-8.",
  });
}

/** Go's order for map keys: by UTF-8 bytes, which differs from JavaScript's order beyond U+D7FF. */
export function compareUtf8(a: string, b: string): number {
  let index = 0;
  while (index < a.length && a[index] === b[index]) index++;
  return (a.codePointAt(index) ?? -1) - (b.codePointAt(index) ?? -1);
}
