import { type Fault, MimirError } from "../base/errors.ts";
import { decodeText } from "../base/text.ts";
import { parseHcl } from "./hcl/parser.ts";
import { type Item, SyntaxFlaw } from "./hcl/syntax.ts";

// All that a ConfigMap can hold.
const MOST_BYTES = 2 ** 20;

// Of each kind, for one file. More would help nobody, and finding a place takes a pass over the text.
const MOST_FAULTS = 50;

export interface Report {
  problems: Fault[];
  warnings: Fault[];
}

export type Remark = Omit<Fault, "place">;

/** One file of the ConfigMap, which turns offsets in its text into faults at `NAME:LINE:COLUMN`. */
export class ConfigFile implements Report {
  readonly name: string;
  readonly problems: Fault[] = [];
  readonly warnings: Fault[] = [];
  #text = "";

  constructor(name: string) {
    this.name = name;
  }

  /** Undefined if it has a problem that leaves nothing to read. */
  parse(bytes: Buffer): Item[] | undefined {
    if (bytes.length > MOST_BYTES) {
      const remedy = "Move its templates to another volume, and name them with source.";
      return this.refuse(0, { code: "MIMIR_LIMIT", reason: "It is over 1 MiB.", remedy });
    }
    try {
      this.#text = decodeText(bytes, this.name).replaceAll("\r\n", "\n");
      return parseHcl(this.#text);
    } catch (error) {
      if (error instanceof MimirError) return void this.problems.push(error.fault);
      if (!(error instanceof SyntaxFlaw)) throw error;
      return this.refuse(error.at, { code: "MIMIR_CONFIG_SYNTAX", reason: error.message, remedy: error.remedy });
    }
  }

  positionOf(at: number): [line: number, column: number] {
    const lines = this.#text.slice(0, at).split("\n");
    return [lines.length, [...(lines.at(-1) as string)].length + 1];
  }

  placeOf(at: number): string {
    return [this.name, ...this.positionOf(at)].join(":");
  }

  refuse(at: number, remark: Remark): undefined {
    this.#add(this.problems, at, remark);
  }

  warn(at: number, remark: Remark): undefined {
    this.#add(this.warnings, at, remark);
  }

  #add(faults: Fault[], at: number, remark: Remark): void {
    if (faults.length < MOST_FAULTS) faults.push({ ...remark, place: this.placeOf(at) });
  }
}
