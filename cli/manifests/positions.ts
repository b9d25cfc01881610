import type { Node, Pair, Scalar, YAMLMap } from "yaml";
import { type Position, positionIn, type Yaml, type YamlSource } from "../../base/yaml-input.ts";

export type Path = (string | number)[];

/** A line and a column within a string, counted from 1. */
export type TextPosition = [line: number, column: number];

// Matches each character of a quoted string's value that is not white space. YAML's folding and indentation change only
// white space, so counting these maps a position in the value to one in the file.
const VISIBLE: Record<string, RegExp> = {
  QUOTE_DOUBLE: /\\[ntr\s]|(\\(?:x..|u....|U........|.)|\S)/gu,
  QUOTE_SINGLE: /(''|\S)/gu,
};

/** For each line of a string's value, the offset in the file of each of its characters, and of its end. */
type Offsets = (number | undefined)[][];

/** Where each value of a YAML document was written. A map or a string is indexed once, since it may have many faults. */
export class Positions {
  readonly #yaml: Yaml;
  readonly #source: YamlSource;
  readonly #root: Node | null;
  readonly #pairs = new Map<YAMLMap, Map<string, Pair<Scalar>>>();
  readonly #offsets = new Map<Scalar, Offsets>();

  constructor(yaml: Yaml, source: YamlSource, root: Node | null) {
    this.#yaml = yaml;
    this.#source = source;
    this.#root = root;
  }

  /** The position of the key at `path`, or of its nearest ancestor. `within` selects a character of its string. */
  locate(path: Path, within?: TextPosition): Position {
    let node: unknown = this.#root;
    let start = this.#root?.range?.[0] ?? 0;
    for (const step of path) {
      const [marker, value] = this.#child(node, step);
      node = value;
      start = marker?.range?.[0] ?? start;
    }
    const offset = within && this.#yaml.isScalar(node) ? this.#offsetIn(node, within) : undefined;
    return positionIn(this.#source, offset ?? start);
  }

  #child(node: unknown, step: string | number): [marker?: Node, value?: unknown] {
    if (this.#yaml.isSeq(node)) return [node.items[step as number] as Node, node.items[step as number]];
    if (!this.#yaml.isMap(node)) return [];
    const pairs =
      this.#pairs.get(node) ?? new Map((node.items as Pair<Scalar>[]).map((pair) => [String(pair.key?.value), pair]));
    this.#pairs.set(node, pairs);
    const pair = pairs.get(step as string);
    return [pair?.key, pair?.value];
  }

  #offsetIn(node: Scalar, [line, column]: TextPosition): number | undefined {
    const lines = this.#offsets.get(node) ?? offsetsOf(node, this.#source.text);
    this.#offsets.set(node, lines);
    const offsets = lines[line - 1] ?? lines.at(-1);
    return offsets?.[column - 1] ?? offsets?.at(-1);
  }
}

function offsetsOf({ value, range, type = "PLAIN" }: Scalar, text: string): Offsets {
  if (!range) return [];
  const start = type.startsWith("BLOCK") ? text.indexOf("\n", range[0]) : range[0] + Number(type in VISIBLE);
  const visible: number[] = [];
  for (const match of text.slice(start, range[1]).matchAll(VISIBLE[type] ?? /(\S)/gu))
    if (match[1] !== undefined) visible.push(start + match.index);
  let count = 0;
  return String(value)
    .split("\n")
    .map((line) =>
      [...line, " "].map((character) => visible[/\S/u.test(character) ? count++ : count] ?? visible.at(-1)),
    );
}
