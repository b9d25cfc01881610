import { createCipheriv, randomBytes } from "node:crypto";
import { BadCall } from "../../failure.ts";
import { checkLimit } from "../../limits.ts";
import type { Run } from "../../run/run.ts";
import { runes } from "../../values/bytes.ts";
import type { TemplateFunction } from "../../values/value.ts";
import { type CallContext, define, type Library } from "../define.ts";
import { DRAWS, generate } from "./generate.ts";

// Each template has one remembered key, and every pass draws the same stream from it.
const streams = new WeakMap<Run, ReturnType<typeof createCipheriv>>();

function openStream(run: Run): ReturnType<typeof createCipheriv> {
  const key = generate(run, ["stream", run.program.source.text], () => ({ text: randomBytes(32).toString("base64") }));
  const stream = createCipheriv("aes-256-ctr", Buffer.from(key, "base64"), Buffer.alloc(16));
  streams.set(run, stream);
  return stream;
}

function draw(run: Run, count: number): Buffer {
  const stream = streams.get(run) ?? openStream(run);
  run.budget.spend(10);
  return stream.update(Buffer.alloc(count));
}

/** A random integer below `bound`. It draws 128 bits, which makes the modulo bias negligible. */
function below(run: Run, bound: number): number {
  return Number(BigInt(`0x${draw(run, 16).toString("hex")}`) % BigInt(bound));
}

function checked(count: number): number {
  checkLimit("items", count);
  return Math.max(count, 0);
}

function stringOf(allowed: RegExp): TemplateFunction {
  const pick = (count: number, { run }: CallContext) => {
    let picked = "";
    while (picked.length < checked(count)) picked += draw(run, 256).toString("latin1").match(allowed)?.join("") ?? "";
    return picked.slice(0, checked(count));
  };
  return define(["int"], pick, DRAWS);
}

function shuffle(bytes: string, { run }: CallContext): string {
  checked(bytes.length);
  const shuffled: string[] = [];
  for (const rune of runes(bytes)) {
    const place = below(run, shuffled.length + 1);
    shuffled.push(shuffled[place] ?? rune);
    shuffled[place] = rune;
  }
  return shuffled.join("");
}

function randInt(least: number, beyond: number, { run }: CallContext): bigint {
  if (beyond <= least) throw new BadCall("needs an upper bound above its lower one");
  return BigInt(least) + BigInt(below(run, beyond - least));
}

function uuidv4({ run }: CallContext): string {
  const bytes = draw(run, 16);
  bytes[6] = 0x40 | ((bytes[6] as number) & 0x0f);
  bytes[8] = 0x80 | ((bytes[8] as number) & 0x3f);
  return bytes.toString("hex").replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

export const random: Library = {
  randAlpha: stringOf(/[A-Za-z]/g),
  randAlphaNum: stringOf(/[A-Za-z\d]/g),
  randNumeric: stringOf(/\d/g),
  randAscii: stringOf(/[ -~]/g),
  randBytes: define(["int"], (count, { run }) => draw(run, checked(count)).toString("base64"), DRAWS),
  randInt: define(["int", "int"], randInt, DRAWS),
  shuffle: define(["string"], shuffle, DRAWS),
  uuidv4: define([], uuidv4, DRAWS),
};
