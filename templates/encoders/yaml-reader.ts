import type * as Yaml from "yaml";
import { BadCall } from "../failure.ts";
import { show } from "../format/print.ts";
import { checkLimit } from "../limits.ts";
import type { Budget } from "../run/budget.ts";
import { fromText, toText } from "../values/bytes.ts";
import { ANY, Dict, List, type Value } from "../values/value.ts";
import { decodeBase64 } from "./binary.ts";
import { PARSED_BYTES_PER_BYTE } from "./json.ts";
import { resolvePlain } from "./yaml-plain.ts";

let yaml: typeof Yaml;

export async function loadYaml(): Promise<void> {
  yaml = await import("yaml");
}

// The budget's charge for each byte parsed, since the yaml package is slow compared with a template's steps.
const STEPS_PER_BYTE = 8;

function notYaml(): BadCall {
  return new BadCall("is given text that is not valid YAML", "Check the value in the store.");
}

/** Parses the first document. The yaml package reads only the structure; scalars get the types of go-yaml 2. */
export function decodeYaml(bytes: string, budget: Budget): Value {
  checkLimit("yamlBytes", bytes.length);
  budget.spend(bytes.length * STEPS_PER_BYTE);
  const options = { schema: "failsafe", uniqueKeys: false, prettyErrors: false, logLevel: "silent" } as const;
  const { contents, errors } = yaml.parseDocument(toText(bytes), options);
  if (errors.some(({ code }) => code !== "MULTIPLE_DOCS")) throw notYaml();
  const value = new Reader(budget).read(contents, 0);
  budget.grew(bytes.length * PARSED_BYTES_PER_BYTE, value);
  return value;
}

class Reader {
  readonly #budget: Budget;
  /** An alias shares its anchor's value, so a document of aliases stays small. */
  readonly #anchors = new Map<string, Value>();
  #merged = 0;

  constructor(budget: Budget) {
    this.#budget = budget;
  }

  read(node: unknown, depth: number): Value {
    checkLimit("nesting", depth);
    if (!yaml.isNode(node)) return null;
    if (yaml.isAlias(node)) {
      if (!this.#anchors.has(node.source)) throw notYaml();
      return this.#anchors.get(node.source) as Value;
    }
    let value: Value;
    if (yaml.isMap(node)) value = this.#mapping(node, depth + 1);
    else if (yaml.isSeq(node)) value = new List(node.items.map((item) => this.read(item, depth + 1)));
    else value = scalar(node);
    if (node.anchor) this.#anchors.set(node.anchor, value);
    return value;
  }

  #mapping({ items }: Yaml.YAMLMap, depth: number): Dict {
    const dict = Object.assign(new Dict(), { keyType: ANY });
    for (const { key, value } of items) {
      if (yaml.isScalar(key) && key.type === "PLAIN" && key.source === "<<") this.#merge(dict, this.read(value, depth));
      else put(dict, this.read(key, depth), this.read(value, depth));
    }
    return dict;
  }

  #merge(dict: Dict, sources: Value): void {
    for (const source of sources instanceof List ? sources.items.toReversed() : [sources]) {
      if (!(source instanceof Dict)) throw notYaml();
      this.#merged += source.size;
      checkLimit("items", this.#merged);
      this.#budget.spend(source.size);
      for (const [key, item] of source) put(dict, source.keyAt(key), item);
    }
  }
}

function put(dict: Dict, key: Value, item: Value): void {
  if (key instanceof Dict || key instanceof List) throw notYaml();
  dict.set(show(key), item);
  if (typeof key !== "string") dict.typedKeys = (dict.typedKeys ?? new Map()).set(show(key), key);
}

const TAGGED_TYPES = new Map([
  ["int", "bigint"],
  ["float", "number"],
  ["bool", "boolean"],
  ["null", "object"],
]);

function scalar({ source = "", type, tag }: Yaml.Scalar): Value {
  const bytes = fromText(source);
  if (!tag) return type === "PLAIN" ? resolvePlain(bytes) : bytes;
  const name = tag.replace("tag:yaml.org,2002:", "");
  const wanted = TAGGED_TYPES.get(name);
  if (!wanted && name !== "binary") return bytes;
  const value = wanted ? resolvePlain(bytes) : decodeBase64(bytes);
  if (wanted === "number" && typeof value === "bigint") return Number(value);
  if (value === undefined || typeof value !== (wanted ?? "string")) throw notYaml();
  return value;
}
