import type { Alias, Node, Pair, Scalar, YAMLMap } from "yaml";
import { type Json, JsonNumber, type JsonObject, MAX_JSON_DEPTH, textOf } from "../../base/json.ts";
import { compareUtf8 } from "../../base/text.ts";
import { BRACES, parseSource, positionIn, type Yaml, YamlError, type YamlSource } from "../../base/yaml-input.ts";
import { commentSurprise, type Surprise, tagSurprise, UNUSED_ANCHOR } from "../../base/yaml-surprises.ts";

// Far above real use of anchors, and far below what an expansion bomb needs.
const MOST_COPIES = 1_000_000;

// The document is a map of paths, and each of those is a map of keys.
const DEPTH_OF_A_VALUE = 2;

const JSON_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;

const NO_VALUE: Surprise = [
  "This key has no value.",
  'Write "" for an empty one. Quote a value that starts with #, or that has a comma and is inside braces.',
];

const NULL_WORD: Surprise = ["YAML reads this as no value, so it is empty.", "If it is the value, put it in quotes."];

export type Warn = (warning: YamlError) => void;

interface Anchored {
  node: Node;
  value: Json;
  /** How many values it holds, itself included. */
  size: number;
  used: boolean;
}

/**
 * One document of a secrets file, with each value as it was typed. Where YAML drops what looks like a whole value, it
 * is an error. A comment or an anchor beside a value may well be meant, so it gets a warning.
 */
export function valuesIn(yaml: Yaml, source: YamlSource, warn: Warn): Json {
  // The yaml package's own handling of aliases and of repeated keys is quadratic.
  const { contents } = parseSource(yaml, source, { merge: false, uniqueKeys: false, resolveKnownTags: false });
  return new Reader(yaml, source, warn).read(contents);
}

const isBlank = ({ source, type }: Scalar): boolean => !source && type === "PLAIN";

class Reader {
  readonly #yaml: Yaml;
  readonly #source: YamlSource;
  readonly #warn: Warn;
  readonly #anchors = new Map<string, Anchored>();
  readonly #anchoredScalars: Anchored[] = [];
  #size = 0;
  #copies = 0;

  constructor(yaml: Yaml, source: YamlSource, warn: Warn) {
    this.#yaml = yaml;
    this.#source = source;
    this.#warn = warn;
  }

  read(root: Node | null): Json {
    const value = root && this.#valueOf(root, 0);
    for (const { node } of this.#anchoredScalars.filter(({ used }) => !used)) {
      if (isBlank(node as Scalar)) throw this.#error(node, UNUSED_ANCHOR);
      this.#warn(this.#error(node, UNUSED_ANCHOR));
    }
    return value;
  }

  #valueOf(node: Node, depth: number): Json {
    if (this.#yaml.isAlias(node)) return this.#aliased(node);
    if (depth > MAX_JSON_DEPTH)
      throw this.#error(node, [`It nests more than ${MAX_JSON_DEPTH} levels deep.`, "Flatten it."]);
    const surprise = node.tag?.endsWith(":binary")
      ? (["A secret's value is text.", "Remove !!binary."] as Surprise)
      : tagSurprise(node);
    if (surprise) throw this.#error(node, surprise);
    const before = this.#size++;
    const value = this.#contentOf(node, depth);
    if (node.anchor) {
      const anchored = { node, value, size: this.#size - before, used: false };
      this.#anchors.set(node.anchor, anchored);
      if (this.#yaml.isScalar(node)) this.#anchoredScalars.push(anchored);
    }
    return value;
  }

  #contentOf(node: Node, depth: number): Json {
    if (this.#yaml.isMap(node)) return this.#mapOf(node, depth);
    if (this.#yaml.isSeq(node)) return node.items.map((item) => this.#valueOf(item as Node, depth + 1));
    return this.#scalarOf(node as Scalar, depth === DEPTH_OF_A_VALUE);
  }

  #scalarOf(node: Scalar, isWholeValue: boolean): Json {
    const { source = "", value } = node;
    if (isBlank(node)) return isWholeValue ? this.#emptyValue(node) : (value as Json);
    const isNullWord = isWholeValue && value === null && source !== "null";
    const surprise = isNullWord ? NULL_WORD : commentSurprise(node, this.#source.text);
    if (surprise) this.#warn(this.#error(node, surprise));
    // As typed: a PIN keeps its leading zero, and an ID all of its digits.
    if (typeof value === "number") return JSON_NUMBER.test(source) ? new JsonNumber(source) : source;
    return isNullWord ? "" : (value as Json);
  }

  /** `key:` is empty, but `key: #Passw0rd` is a value that YAML took for a comment. */
  #emptyValue(node: Scalar): string {
    if (/^[ \t]*#\S/.test(this.#source.text.slice(node.range?.[1]))) throw this.#error(node, NO_VALUE);
    return "";
  }

  #aliased(alias: Alias): Json {
    const anchored = this.#anchors.get(alias.source);
    if (!anchored) throw this.#error(alias, ["An alias has no anchor before it.", "Quote a value that starts with *."]);
    anchored.used = true;
    this.#size += anchored.size;
    this.#copies += anchored.size;
    if (this.#copies <= MOST_COPIES) return anchored.value;
    throw this.#error(alias, [`The aliases expand to over ${MOST_COPIES.toLocaleString("en")} values.`, "Use fewer."]);
  }

  /** A map's own keys override those that `<<` merges, and an earlier merged map overrides a later one. */
  #mapOf(map: YAMLMap, depth: number): JsonObject {
    const own: JsonObject = new Map();
    let merged: [string, Json][] = [];
    for (const { key, value } of map.items as Pair<Node, Node | null>[]) {
      const name = this.#nameOf(key);
      if (!value) throw this.#error(key, NO_VALUE);
      if (name === "<<" && (key as Scalar).type === "PLAIN") merged = this.#merged(value, depth).concat(merged);
      else if (own.has(name)) throw this.#error(key, ["A key is given twice.", "Remove one of them."]);
      else own.set(name, this.#valueOf(value, depth + 1));
    }
    return new Map([...new Map([...merged, ...own])].sort(([a], [b]) => compareUtf8(a, b)));
  }

  #nameOf(key: Node): string {
    if (this.#yaml.isAlias(key)) return textOf(this.#aliased(key));
    if (!this.#yaml.isScalar(key)) throw this.#error(key, BRACES);
    this.#valueOf(key, 0);
    return key.source ?? "";
  }

  #merged(node: Node, depth: number): [string, Json][] {
    // The maps of a list stand at this map's own depth.
    const maps = [this.#valueOf(node, this.#yaml.isSeq(node) ? depth - 1 : depth)].flat();
    if (maps.every((map) => map instanceof Map)) return maps.reverse().flatMap((map) => [...map]);
    throw this.#error(node, ["What << merges is not a map.", "Give it an alias of a map, or a list of them."]);
  }

  #error(node: Node, [reason, remedy]: Surprise): YamlError {
    return new YamlError(positionIn(this.#source, node.range?.[0] ?? 0), reason, remedy);
  }
}
