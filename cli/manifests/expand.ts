import type { Node, Pair, Scalar, YAMLMap } from "yaml";
import {
  BRACES,
  MAX_DEPTH,
  positionIn,
  tooDeep,
  type Yaml,
  YamlError,
  type YamlSource,
} from "../../base/yaml-input.ts";

// Stops a "billion laughs" document, while leaving room for any real use of anchors.
const MOST_COPIES = 200_000;

type Entry = Pair<Scalar, Node | null>;

/**
 * Copies a document's tree with its aliases and merge keys written out, so that an edit to one place changes no other.
 * Each copy keeps its comments, and the position where its text stands.
 */
export class Expansion {
  readonly #yaml: Yaml;
  readonly #source: YamlSource;
  readonly #anchors = new Map<string, Node>();
  #copies = 0;
  /** The copies whose anchor no alias has named so far. */
  readonly unusedAnchors = new Set<Node>();

  constructor(yaml: Yaml, source: YamlSource) {
    this.#yaml = yaml;
    this.#source = source;
  }

  /** Gives the expanded copy of `node`. `alias` is the alias being expanded, if any, whose copies are counted. */
  of(node: Node, depth = 0, alias?: Node): Node {
    const { isAlias, isMap, isSeq } = this.#yaml;
    if (depth > MAX_DEPTH) throw tooDeep(positionIn(this.#source, node.range?.[0] ?? 0));
    if (alias && ++this.#copies > MOST_COPIES) {
      throw this.#error(alias, `The aliases expand to over ${MOST_COPIES.toLocaleString("en")} values.`, "Use fewer.");
    }
    if (isAlias(node)) return this.of(this.#anchored(node, node.source), depth, node);
    const copy: Node = Object.assign(Object.create(Object.getPrototypeOf(node), typeOf(node)), node);
    const inner = (child: unknown): Node => this.of(child as Node, depth + 1, alias);
    if (isSeq(copy)) copy.items = copy.items.map(inner);
    if (isMap(copy)) copy.items = this.#entries(copy, inner);
    if (node.anchor) {
      this.#anchors.set(node.anchor, copy);
      this.unusedAnchors.add(copy);
    }
    copy.anchor = undefined;
    return copy;
  }

  #anchored(alias: Node, name: string): Node {
    const node = this.#anchors.get(name);
    if (!node) throw this.#error(alias, "An alias has no anchor before it.", "Quote a value that starts with *.");
    this.unusedAnchors.delete(node);
    return node;
  }

  /** In kubectl's YAML parser the last entry wins, so `<<` overrides even a key that stands before it. */
  #entries(map: YAMLMap, inner: (child: unknown) => Node): Entry[] {
    const entries = new Map<string, Entry>();
    const own = new Set<string>();
    for (const pair of map.items) {
      const key = inner(pair.key);
      if (!this.#yaml.isScalar(key)) throw this.#error(key, ...BRACES);
      const entry: Entry = new this.#yaml.Pair(key, (pair.value && inner(pair.value)) as Node | null);
      const merges = key.value === "<<" && key.type === "PLAIN";
      if (!merges) this.#claim(key, own);
      for (const each of merges ? this.#merged(entry) : [entry]) entries.set(String(each.key.value), each);
    }
    return [...entries.values()];
  }

  #claim(key: Scalar, taken: Set<string>): void {
    if (taken.has(String(key.value))) throw this.#error(key, "A key is given twice.", "Remove one of them.");
    taken.add(String(key.value));
  }

  #merged({ key, value }: Entry): Entry[] {
    const maps = this.#yaml.isSeq(value) ? value.items.toReversed() : [value];
    if (maps.every(this.#yaml.isMap)) return maps.flatMap(({ items }) => items as Entry[]);
    throw this.#error(key, "What << merges is not a map.", "Give it an alias of a map, or a list of them.");
  }

  #error(node: Node, reason: string, remedy: string): YamlError {
    return new YamlError(positionIn(this.#source, node.range?.[0] ?? 0), reason, remedy);
  }
}

/** The yaml package marks a node's kind with a non-enumerable symbol, which `Object.assign` does not copy. */
function typeOf(node: Node): PropertyDescriptorMap {
  const mark = Symbol.for("yaml.node.type");
  return { [mark]: { value: Reflect.get(node, mark) } };
}
