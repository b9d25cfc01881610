import { type Json, JsonNumber } from "../../base/json.ts";
import type { Failure } from "../failure.ts";
import type { Signature, Traits } from "../functions/signature.ts";
import { fromText } from "./bytes.ts";

/** Go's values: `string` is a byte string, `bigint` an int, `number` a float64 and `null` a nil. */
export type Value =
  | null
  | boolean
  | string
  | bigint
  | number
  | SizedInt
  | Complex
  | JsonNumber
  | List
  | Dict
  | Struct
  | Opaque
  | Channel
  | Missing;

/** Takes the place of any value that depends on a secret which the store has not sent yet. */
export const PENDING = Symbol("pending");
export type Outcome = Value | typeof PENDING;

/** A function that templates call by name, or a method of a `Struct`. Made with `define`. */
export interface TemplateFunction extends Traits {
  signature: Signature;
  call(...args: unknown[]): Outcome;
}

/** An integer whose Go type is not plain `int`. It shows in `%T`, and in what functions accept. */
export class SizedInt {
  readonly type: "int64" | "uint64" | "uint8";
  readonly value: bigint;

  constructor(type: SizedInt["type"], value: bigint) {
    this.type = type;
    this.value = type === "int64" ? BigInt.asIntN(64, value) : BigInt.asUintN(64, value);
  }
}

export class Complex {
  readonly real: number;
  readonly imaginary: number;

  constructor(real: number, imaginary: number) {
    this.real = real;
    this.imaginary = imaginary;
  }
}

export const ANY = "interface {}";

export class List {
  readonly items: readonly Value[];
  readonly itemType: string;
  /** Go's nil slice, which JSON writes as null. */
  readonly isNil: boolean;

  constructor(items: readonly Value[] | null, itemType = ANY) {
    this.items = items ?? [];
    this.itemType = itemType;
    this.isNil = items === null;
  }
}

/** Which part of a store's reply a map came from, so that an error about a missing key can say so. */
export interface Origin {
  /** The secret's path, or a stand-in if the path was itself computed from a secret. */
  path: string;
  /** `envelope` is KV v2's wrapper around `data` and `metadata`. `inner` is inside a value, so its keys are secret. */
  level: "values" | "envelope" | "metadata" | "inner";
}

export class Dict extends Map<string, Value> {
  keyType = "string";
  itemType = ANY;
  origin: Origin | undefined;
  /** The keys of a YAML mapping that are not strings, by their printed form. */
  typedKeys: Map<string, Value> | undefined;

  sortedKeys(): string[] {
    const keys = [...this.keys()].sort();
    if (!this.typedKeys) return keys;
    const rank = (key: string) => Number(integerOf(this.keyAt(key)) ?? Number.MAX_VALUE);
    return keys.sort((a, b) => rank(a) - rank(b));
  }

  keyAt(key: string): Value {
    return this.typedKeys?.has(key) ? (this.typedKeys.get(key) as Value) : key;
  }

  at(key: string): Value {
    return this.get(key) ?? null;
  }
}

export function stringDict(entries: Iterable<[string, Value]>): Dict {
  return Object.assign(new Dict(entries), { itemType: "string" });
}

export class Struct {
  /** Starts with `*` for a pointer. */
  readonly type: string;
  /** Null for a nil pointer. */
  readonly fields: Map<string, Value> | null;
  readonly methods: ReadonlyMap<string, TemplateFunction> | undefined;

  constructor(type: string, fields: Record<string, Value> | null, methods?: Record<string, TemplateFunction>) {
    this.type = type;
    this.fields = fields && new Map(Object.entries(fields));
    this.methods = methods && new Map(Object.entries(methods));
  }
}

/**
 * A Go value that shows no fields, and has its own way to print: a time, say, or a version. Its parts are made only when
 * asked for, since a template may hold very many such values.
 */
export class Opaque {
  readonly type: string;
  /** A bigint if the Go type is a kind of integer, as a month is. */
  readonly content: unknown;
  /** What Go's `String` method gives. */
  readonly text: () => string;
  /** What JSON, YAML and TOML hold for it. */
  readonly data: () => string | bigint;
  readonly methods: () => Record<string, TemplateFunction>;

  constructor({ type, content, text, data, methods }: Opaque) {
    this.type = type;
    this.content = content;
    this.text = text;
    this.data = data;
    this.methods = methods;
  }
}

/** The channel that `loop` gives: it yields each number once. */
export class Channel {
  next: bigint;
  readonly stop: bigint;

  constructor(start: bigint, stop: bigint) {
    this.next = start;
    this.stop = stop;
  }
}

/** The value of a missing key. A template may test it like nil, but anything that would output it calls `report`. */
export class Missing {
  readonly explain: () => Failure;
  readonly report: () => void;

  constructor(explain: () => Failure, report: (missing: Missing) => void) {
    this.explain = explain;
    this.report = () => report(this);
  }
}

export function isNil(value: Value): value is null | Missing {
  return value === null || value instanceof Missing;
}

export function int64(value: bigint): SizedInt {
  return new SizedInt("int64", value);
}

export function integerOf(value: Value): bigint | undefined {
  if (typeof value === "bigint") return value;
  if (value instanceof Opaque && typeof value.content === "bigint") return value.content;
  return value instanceof SizedInt ? value.value : undefined;
}

/** The text of a string, or of a number from the store, since Go's json.Number is a string type. */
export function stringOf(value: Value): string | undefined {
  if (typeof value === "string") return value;
  return value instanceof JsonNumber ? value.text : undefined;
}

export function lengthOf(value: Value): number | undefined {
  if (value instanceof List) return value.items.length;
  return value instanceof Dict ? value.size : stringOf(value)?.length;
}

export function isTrue(value: Value): boolean {
  if (typeof value === "number") return value !== 0;
  if (typeof value !== "object") return Boolean(value);
  if (integerOf(value) === 0n) return false;
  if (value instanceof Complex) return value.real !== 0 || value.imaginary !== 0;
  if (value instanceof Struct) return value.fields !== null;
  return !isNil(value) && lengthOf(value) !== 0;
}

const PRIMITIVE_TYPES: Record<string, string> = { string: "string", boolean: "bool", bigint: "int", number: "float64" };

export function typeName(value: Value): string {
  if (typeof value !== "object") return PRIMITIVE_TYPES[typeof value] as string;
  if (isNil(value)) return "<nil>";
  if (value instanceof JsonNumber) return "json.Number";
  if (value instanceof List) return `[]${value.itemType}`;
  if (value instanceof Dict) return `map[${value.keyType}]${value.itemType}`;
  if (value instanceof Complex) return "complex128";
  return value instanceof Channel ? "<-chan int64" : value.type;
}

export function fromJson(json: Json, number: (source: JsonNumber) => Value = (source) => source): Value {
  if (typeof json === "string") return fromText(json);
  if (json instanceof JsonNumber) return number(json);
  if (Array.isArray(json)) return new List(json.map((item) => fromJson(item, number)));
  if (!(json instanceof Map)) return json;
  const dict = new Dict();
  for (const [key, item] of json) dict.set(fromText(key), fromJson(item, number));
  return dict;
}
