import type { Document, Node } from "yaml";
import { type Position, parseSource, type Yaml, type YamlSource } from "../../base/yaml-input.ts";
import { Expansion } from "./expand.ts";
import { KUBECTL_YAML } from "./kubectl-schema.ts";
import { type Path, Positions, type TextPosition } from "./positions.ts";

export type { Path, TextPosition };

/** One document as kubectl reads it, and where each of its values was written. */
export class Manifest {
  readonly yaml: Yaml;
  readonly source: YamlSource;
  /** Its aliases and merge keys have been expanded. */
  readonly document: Document;
  readonly value: unknown;
  readonly unusedAnchors: ReadonlySet<Node>;
  readonly #positions: Positions;

  constructor(yaml: Yaml, source: YamlSource) {
    this.yaml = yaml;
    this.source = source;
    this.document = parseSource(yaml, source, KUBECTL_YAML);
    const expansion = new Expansion(yaml, source);
    this.document.contents &&= expansion.of(this.document.contents);
    this.unusedAnchors = expansion.unusedAnchors;
    this.value = this.document.toJS();
    this.#positions = new Positions(yaml, source, this.document.contents);
  }

  locate(path: Path, within?: TextPosition): Position {
    return this.#positions.locate(path, within);
  }
}
