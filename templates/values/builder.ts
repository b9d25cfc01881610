import { checkLimit, type Limit } from "../limits.ts";
import { runeAt } from "./bytes.ts";

// Joining now and then keeps a million one-byte pieces from costing a heap object each.
const PIECES_PER_CHUNK = 1024;

/** A string made piece by piece, which refuses to outgrow its limit. */
export class Builder {
  length = 0;
  /** How many of its bytes have been charged to the memory budget. */
  measured = 0;
  readonly #limit: Limit;
  readonly #chunks: string[] = [];
  #pieces: string[] = [];

  constructor(limit: Limit = "stringBytes") {
    this.#limit = limit;
  }

  add(piece: string): void {
    this.length += piece.length;
    checkLimit(this.#limit, this.length);
    if (this.#pieces.push(piece) < PIECES_PER_CHUNK) return;
    this.#chunks.push(this.#pieces.join(""));
    this.#pieces = [];
  }

  toString(): string {
    return (this.#chunks.length > 0 ? this.#chunks.concat(this.#pieces) : this.#pieces).join("");
  }

  toBuffer(): Buffer {
    const buffer = Buffer.alloc(this.length);
    let offset = 0;
    for (const piece of this.#chunks.concat(this.#pieces)) offset += buffer.write(piece, offset, "latin1");
    return buffer;
  }
}

/** Replaces each rune whose first byte matches `starts`, a global pattern. */
export function replaceRunes(bytes: string, starts: RegExp, replace: (rune: string) => string): string {
  const out = new Builder();
  let done = 0;
  for (starts.lastIndex = 0; starts.test(bytes); starts.lastIndex = done) {
    const at = starts.lastIndex - 1;
    const rune = runeAt(bytes, at);
    if (at > done) out.add(bytes.slice(done, at));
    out.add(replace(rune));
    done = at + rune.length;
  }
  if (done === 0) return bytes;
  out.add(bytes.slice(done));
  return out.toString();
}

export function mapRunes(bytes: string, replace: (rune: string) => string): string {
  return replaceRunes(bytes, /./gs, replace);
}

export function joinAll<T>(items: Iterable<T>, separator: string, show: (item: T) => string): string {
  const out = new Builder();
  let before = "";
  for (const item of items) {
    out.add(before + show(item));
    before = separator;
  }
  return out.toString();
}

export function repeat(bytes: string, count: number): string {
  checkLimit("stringBytes", bytes.length * count);
  return bytes.repeat(count);
}
