import { createHash } from "node:crypto";
import { Builder, replaceRunes } from "../values/builder.ts";
import { toBuffer } from "../values/bytes.ts";

// Like Go's, these decoders skip line ends and require padding (Node's accept anything). Bad input gives undefined.

function withoutLineEnds(bytes: string): string {
  return replaceRunes(bytes, /[\r\n]/g, () => "");
}

export function encodeBase64(bytes: string): string {
  return toBuffer(bytes).toString("base64");
}

export function encodeBase64Url(bytes: string): string {
  return toBuffer(bytes)
    .toString("base64url")
    .padEnd(4 * Math.ceil(bytes.length / 3), "=");
}

export function decodeBase64(bytes: string, alphabet = /^[A-Za-z\d+/]*={0,2}$/): string | undefined {
  const code = withoutLineEnds(bytes);
  return code.length % 4 === 0 && alphabet.test(code) ? Buffer.from(code, "base64").toString("latin1") : undefined;
}

export function decodeBase64Url(bytes: string): string | undefined {
  return decodeBase64(bytes, /^[\w-]*={0,2}$/);
}

const BASE_32 = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567";

/** Repacks `from`-bit groups into `to`-bit groups. Returns any leftover bits, padded with zeros on the right. */
function regroup(
  count: number,
  at: (index: number) => number,
  [from, to]: [number, number],
  emit: (group: number) => void,
): number | undefined {
  let held = 0;
  let bits = 0;
  for (let index = 0; index < count; index++) {
    held = (held << from) | at(index);
    for (bits += from; bits >= to; held &= (1 << bits) - 1) {
      bits -= to;
      emit(held >> bits);
    }
  }
  return bits > 0 ? held << (to - bits) : undefined;
}

export function encodeBase32(bytes: string): string {
  const out = new Builder();
  const emit = (group: number) => out.add(BASE_32.charAt(group));
  const rest = regroup(bytes.length, (index) => bytes.charCodeAt(index), [8, 5], emit);
  if (rest !== undefined) emit(rest);
  return out.toString().padEnd(8 * Math.ceil(bytes.length / 5), "=");
}

export function decodeBase32(bytes: string): string | undefined {
  const code = withoutLineEnds(bytes);
  const digits = /^([A-Z2-7]*)(?:=|={3,4}|={6})?$/.exec(code)?.[1];
  if (digits === undefined || code.length % 8 !== 0) return undefined;
  const out = new Builder();
  const digitAt = (index: number) => BASE_32.indexOf(digits.charAt(index));
  regroup(digits.length, digitAt, [5, 8], (byte) => out.add(String.fromCharCode(byte)));
  return out.toString();
}

export function hashHex(algorithm: string, bytes: string): string {
  return createHash(algorithm).update(bytes, "latin1").digest("hex");
}
