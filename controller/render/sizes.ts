import { type Json, JsonNumber, stringifyJson } from "../../base/json.ts";
import type { Answer, Generated, SecretRequest } from "../../templates/host.ts";
import type { KeyDefinition } from "../key-renderers.ts";

// Estimates of memory, in bytes. Each item counts for something, or a million empty ones would be free.
const BYTES_PER_ITEM = 64;

export function sum<Item>(items: Iterable<Item>, sizeOf: (item: Item) => number): number {
  let total = 0;
  for (const item of items) total += sizeOf(item);
  return total;
}

function sizeOfJson(value: Json): number {
  if (typeof value === "string") return value.length;
  if (value instanceof JsonNumber) return BYTES_PER_ITEM + value.text.length;
  if (Array.isArray(value)) return sum(value, (item) => BYTES_PER_ITEM + sizeOfJson(item)) + BYTES_PER_ITEM;
  if (!(value instanceof Map)) return 0;
  return sum(value, ([key, item]) => BYTES_PER_ITEM + key.length + sizeOfJson(item)) + 3 * BYTES_PER_ITEM;
}

const replySizes = new WeakMap<object, number>();

export function sizeOfAnswer(answer: Answer): number {
  if (answer.status !== "found") return 0;
  const size = replySizes.get(answer) ?? sizeOfJson(answer.reply);
  replySizes.set(answer, size);
  return size;
}

const replyMemory = new WeakMap<object, { parsed: number; text: number }>();

/** What a reply takes parsed, and as the JSON text that saved state has. */
export function memoryOfAnswer(answer: Answer): { parsed: number; text: number } {
  if (answer.status !== "found") return { parsed: 0, text: 0 };
  let memory = replyMemory.get(answer);
  if (!memory) {
    const json = stringifyJson(answer.reply);
    // One character beyond Latin-1 makes V8 use two bytes for each.
    const width = /[\u0100-\uffff]/.test(json) ? 2 : 1;
    memory = { parsed: width * sizeOfAnswer(answer), text: width * json.length };
    replyMemory.set(answer, memory);
  }
  return memory;
}

export function sizeOfRequest({ path, data = {} }: SecretRequest): number {
  const queryItems = path.length - path.replaceAll("&", "").length;
  const dataBytes = sum(Object.entries(data), ([name, value]) => BYTES_PER_ITEM + name.length + value.length);
  return path.length + queryItems * BYTES_PER_ITEM + dataBytes;
}

export const sizeOfGenerated = ({ text }: Generated): number => 2 * BYTES_PER_ITEM + text.length;

export function sizeOfKey(key: KeyDefinition): number {
  if (key.kind === "template") return key.source.text.length;
  return sizeOfRequest(key.request) + (key.kind === "value" ? (key.key?.length ?? 0) : 0);
}
