import type { Document, Node, Pair, Scalar } from "yaml";
import { type Position, parseSource, positionIn, type Yaml, type YamlSource } from "../../base/yaml-input.ts";
import { Expansion } from "./expand.ts";
import { KUBECTL_YAML } from "./kubectl-schema.ts";

export type Path = (string | number)[];

/** A line and a column within a string, counted from 1. */
export type TextPosition = [line: number, column: number];

// Matches each character of a quoted string's value that is not white space. YAML's folding and indentation change only
// white space, so counting these maps a position in the value to one in the file.
const VISIBLE: Record<string, RegExp> = {
  QUOTE_DOUBLE: /\\[ntr\s]|(\\(?:x..|u....|U........|.)|\S)/gu,
  QUOTE_SINGLE: /(''|\S)/gu,
};

/** One document as kubectl reads it, and where each of its values was written. */
export class Manifest {
  readonly yaml: Yaml;
  readonly source: YamlSource;
  /** Its aliases and merge keys have been expanded. */
  readonly document: Document;
  readonly value: unknown;

  constructor(yaml: Yaml, source: YamlSource) {
    this.yaml = yaml;
    this.source = source;
    this.document = parseSource(yaml, source, KUBECTL_YAML);
    this.document.contents &&= new Expansion(yaml, source).of(this.document.contents);
    this.value = this.document.toJS();
  }

  /** The position of the key at `path`, or of its nearest ancestor. `within` selects a character of its string. */
  locate(path: Path, within?: TextPosition): Position {
    let node: unknown = this.document.contents;
    let start = (node as Node | null)?.range?.[0] ?? 0;
    for (const step of path) {
      const [marker, value] = this.#child(node, step);
      node = value;
      start = marker?.range?.[0] ?? start;
    }
    const offset = within && this.yaml.isScalar(node) ? this.#offsetIn(node, within) : undefined;
    return positionIn(this.source, offset ?? start);
  }

  #child(node: unknown, step: string | number): [marker?: Node, value?: unknown] {
    if (this.yaml.isSeq(node)) return [node.items[step as number] as Node, node.items[step as number]];
    const pairs = this.yaml.isMap(node) ? (node.items as Pair<Scalar>[]) : [];
    const pair = pairs.find(({ key }) => String(key.value) === step);
    return [pair?.key, pair?.value];
  }

  #offsetIn({ value, range, type = "PLAIN" }: Scalar, [line, column]: TextPosition): number | undefined {
    if (!range) return undefined;
    const lines = String(value).split("\n", line);
    const before = [...lines.slice(0, -1), [...(lines.at(-1) ?? "")].slice(0, column - 1).join("")].join("");
    let left = before.match(/\S/gu)?.length ?? 0;
    const { text } = this.source;
    const start = type.startsWith("BLOCK") ? text.indexOf("\n", range[0]) : range[0] + Number(type in VISIBLE);
    let last: number | undefined;
    for (const match of text.slice(start, range[1]).matchAll(VISIBLE[type] ?? /(\S)/gu)) {
      if (match[1] === undefined) continue;
      last = start + match.index;
      if (left-- === 0) break;
    }
    return last;
  }
}
