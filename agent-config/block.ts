import { MimirError } from "../base/errors.ts";
import type { Parser } from "../base/values.ts";
import { nearest } from "../base/words.ts";
import type { ConfigFile, Remark } from "./config-file.ts";
import type { Item, Value } from "./hcl/syntax.ts";

/** How to read one type of value. `read` gives undefined for a value of another type. */
export interface Type<Result> {
  /** Ends the sentence "Write ...". */
  wanted: string;
  read(value: Value): Result | undefined;
}

/**
 * One block of a configuration. As in Vault Agent, a key's case does not matter, and the last of two values wins. It
 * notes which keys were asked for, so that the others can be reported.
 */
export class Block {
  readonly file: ConfigFile;
  readonly name: string;
  readonly label: string | undefined;
  readonly at: number;
  readonly #items: Item[];
  readonly #known = new Set<string>();

  constructor(file: ConfigFile, { key, labels, at }: Omit<Item, "value">, items: Item[]) {
    this.file = file;
    this.name = key;
    this.label = labels[0];
    this.at = at;
    this.#items = items;
  }

  get keys(): string[] {
    return [...new Set(this.#items.map(({ key }) => key.toLowerCase()))];
  }

  /** Undefined if the key is absent or an empty string, or if it has the wrong type, which is reported. */
  get<Result>(key: string, type: Type<Result>): Result | undefined {
    const value = this.rawValue(key);
    if (value === undefined || (value.kind === "text" && value.text === "")) return undefined;
    const remedy = `Write ${type.wanted}.`;
    return (
      type.read(value) ??
      this.refuse(key, { code: "MIMIR_VALUE_INVALID", reason: `${key} cannot have this value.`, remedy })
    );
  }

  /** Passes a text through the parser that the same setting has as an annotation. */
  parse<Result>(key: string, text: string | undefined, parser: Parser<Result>): Result | undefined {
    try {
      return text === undefined ? undefined : parser(text, key);
    } catch (error) {
      if (!(error instanceof MimirError)) throw error;
      return this.refuse(key, error.fault);
    }
  }

  rawValue(key: string): Value | undefined {
    return this.#named(key).at(-1)?.value;
  }

  /** Every block of that name, whether it is repeated, assigned with `=`, or in a list. */
  blocks(key: string): Block[] {
    return this.#named(key).flatMap((item) => this.#blocksOf(item));
  }

  /** The same for blocks that have a label, which JSON writes as one more level: `"listener": {"tcp": {...}}`. */
  labelledBlocks(key: string): Block[] {
    return this.blocks(key).flatMap((block) => {
      const isLabel = ({ key, value }: Item): boolean => key !== "config" && ["object", "list"].includes(value.kind);
      if (block.label !== undefined || block.#items.length === 0 || !block.#items.every(isLabel)) return block;
      return block.#items.flatMap((item) => this.#blocksOf({ ...item, key, labels: [item.key] }));
    });
  }

  /** The block that there may be only one of. */
  only(key: string, [first, second] = this.blocks(key)): Block | undefined {
    second?.refuse(undefined, {
      code: "MIMIR_VALUE_INVALID",
      reason: `This is a second ${key} block.`,
      remedy: "Keep one.",
    });
    return first;
  }

  /** All blocks of that name as one. */
  merged(key: string): Block {
    const blocks = this.blocks(key);
    const items = blocks.flatMap((block) => block.#items);
    return new Block(this.file, { key, labels: [], at: blocks[0]?.at ?? this.at }, items);
  }

  /** For keys that tune what Mimir handles by itself. */
  accept(...keys: string[]): void {
    for (const key of keys) this.#known.add(key);
  }

  placeOf(key: string): string {
    return this.file.placeOf(this.#offsetOf(key));
  }

  /** Reports at the key, or at the block if it lacks the key. */
  refuse(key: string | undefined, remark: Remark): undefined {
    return this.file.refuse(this.#offsetOf(key), remark);
  }

  warn(key: string | undefined, remark: Remark): undefined {
    return this.file.warn(this.#offsetOf(key), remark);
  }

  /** Refuses each of the keys that asks for something: one that is not false, zero or empty. */
  unsupported(keys: string[], reason: string, remedy: string): void {
    for (const key of keys.filter((each) => isSet(this.rawValue(each))))
      this.refuse(key, { code: "MIMIR_CONFIG_UNSUPPORTED", reason: `Mimir cannot honour ${key}: ${reason}`, remedy });
  }

  ignored(keys: string[], reason: string, remedy: string): void {
    for (const key of keys.filter((each) => isSet(this.rawValue(each))))
      this.warn(key, { code: "MIMIR_CONFIG_IGNORED", reason: `${key} has no effect: ${reason}`, remedy });
  }

  /** Reports the keys that nothing asked for. Vault Agent refuses them in a template, and ignores them elsewhere. */
  reportUnknown(outcome: "refused" | "ignored" = "ignored"): void {
    for (const { key, at } of this.#items.filter((item) => !this.#known.has(item.key.toLowerCase()))) {
      // A slip with quotes can make a key out of a part of a value.
      const named = /^[a-z_-]{1,48}$/.test(key) ? `key ${key}` : "such key";
      const closest = nearest(key, this.#known);
      const remedy = closest ? `Did you mean ${closest}?` : "Remove it, or move it to its block.";
      const reason = `${this.name} has no ${named}`;
      if (outcome === "refused") this.file.refuse(at, { code: "MIMIR_VALUE_INVALID", reason: `${reason}.`, remedy });
      else
        this.file.warn(at, {
          code: "MIMIR_CONFIG_IGNORED",
          reason: `${reason}, so it is ignored, as by Vault Agent.`,
          remedy,
        });
    }
  }

  #named(key: string): Item[] {
    this.#known.add(key);
    return this.#items.filter((item) => item.key.toLowerCase() === key);
  }

  #offsetOf(key: string | undefined): number {
    return this.#items.findLast((item) => item.key.toLowerCase() === key)?.at ?? this.at;
  }

  #blocksOf({ value, ...head }: Item): Block[] {
    if (value.kind === "object") return [new Block(this.file, head, value.items)];
    if (value.kind === "list")
      return value.values.flatMap((each) => this.#blocksOf({ ...head, at: each.at, value: each }));
    const remedy = "Write its keys between braces.";
    if (isSet(value))
      this.file.refuse(head.at, { code: "MIMIR_VALUE_INVALID", reason: `${head.key} is a block.`, remedy });
    return [];
  }
}

function isSet(value: Value | undefined): boolean {
  switch (value?.kind) {
    case undefined:
      return false;
    case "text":
      return !/^(|false|0[smh]?)$/i.test(value.text);
    case "number":
      return value.number !== 0;
    case "boolean":
      return value.boolean;
    case "list":
      return value.values.length > 0;
    case "object":
      return true;
  }
}
