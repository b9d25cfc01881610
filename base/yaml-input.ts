import type { CST, Document, DocumentOptions, ParseOptions, SchemaOptions, YAMLError } from "yaml";
import { MimirError } from "./errors.ts";
import { inputName, readInputText } from "./read-input.ts";

export type Yaml = typeof import("yaml");
export type YamlOptions = DocumentOptions & ParseOptions & SchemaOptions;

/** Lines and columns count from 1. */
export interface Position {
  file: string;
  line: number;
  column: number;
}

export const describePosition = ({ file, line, column }: Position): string => `${file}:${line}:${column}`;

/** One document's part of a file. */
export interface YamlSource {
  file: string;
  firstLine: number;
  text: string;
}

export class YamlError extends MimirError {
  readonly position: Position;

  constructor(position: Position, reason: string, remedy: string) {
    super({ code: "MIMIR_YAML", place: describePosition(position), reason, remedy });
    this.position = position;
  }
}

export const MAX_DEPTH = 200;
const MOST_DOCUMENTS = 50_000;

// The parser keeps some 300 bytes for each. The largest object that Kubernetes stores has far fewer.
const MOST_TOKENS = 2_000_000;

const TAB: [reason: string, remedy: string] = ["A tab is used as indentation.", "Indent with spaces."];

// The parser's own messages can quote the file, which may hold secrets.
const CAUSES: Partial<Record<YAMLError["code"], [reason: string, remedy: string]>> = {
  TAB_AS_INDENT: TAB,
  DUPLICATE_KEY: ["A key is given twice.", "Remove one of them."],
  BAD_INDENT: ["The indentation is off, or a bracket is not closed.", "Line it up with its neighbours."],
  MISSING_CHAR: ["A quote, bracket, colon or space is missing.", "Add it."],
  BAD_DQ_ESCAPE: ["A backslash in double quotes starts no escape.", "Use single quotes."],
  BAD_SCALAR_START: ["A value starts with a character that YAML reserves.", "Quote the value."],
  BLOCK_AS_IMPLICIT_KEY: ["A value has a colon in it, or the indentation is off.", "Quote the value."],
};

export const BRACES: [reason: string, remedy: string] = [
  "YAML reads an unquoted {{ as the start of a map.",
  "Start a template with `|` or quote it. Give a chart to `helm template` first.",
];

const lineStarts = new WeakMap<YamlSource, number[]>();

export function positionIn(source: YamlSource, offset: number): Position {
  const starts = lineStarts.get(source) ?? [0, ...Array.from(source.text.matchAll(/\n/g), ({ index }) => index + 1)];
  lineStarts.set(source, starts);
  let [low, high] = [0, starts.length - 1];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if ((starts[middle] as number) <= offset) low = middle;
    else high = middle - 1;
  }
  return { file: source.file, line: source.firstLine + low, column: offset - (starts[low] as number) + 1 };
}

/** Split before parsing, as kubectl does, so that an open quote cannot swallow the documents after it. */
export function readSources(file: string): YamlSource[] {
  const whole = readInputText(file).replace(/\r\n?/g, "\n");
  // JSON objects may follow one another with nothing between them.
  const boundary = /^\s*\{/.test(whole) ? /^(?=---(?:\s|$))|^(?=\{)(?<=\}\s+)/m : /^(?=---(?:\s|$))/m;
  const texts = whole.split(boundary, MOST_DOCUMENTS + 1);
  if (texts.length > MOST_DOCUMENTS) {
    const reason = `It has over ${MOST_DOCUMENTS.toLocaleString("en")} documents.`;
    throw new MimirError({ code: "MIMIR_LIMIT", place: inputName(file), reason, remedy: "Split it." });
  }
  let next = 1;
  return texts.map((text) => {
    const firstLine = next;
    next += text.split("\n").length - 1;
    // A directive belongs to the next document, and changes nothing that is read here.
    return { file: inputName(file), firstLine, text: text.replace(/^%(?=YAML 1\.[12]\s*$)/m, "#") };
  });
}

export function parseSource(yaml: Yaml, source: YamlSource, options: YamlOptions): Document {
  const composer = new yaml.Composer({ ...options, logLevel: "error" });
  const [document, second] = composer.compose(boundedTokens(yaml, source), true, source.text.length);
  const error = document?.errors[0];
  if (error) throw explained(error, source);
  if (!second?.contents || (yaml.isScalar(second.contents) && second.contents.value === null))
    return document as Document;
  throw new YamlError(positionIn(source, second.range[0]), "A second document starts here.", "Put --- before it.");
}

function* boundedTokens(yaml: Yaml, source: YamlSource): Generator<CST.Token> {
  const parser = new yaml.Parser();
  let count = 0;
  for (const lexeme of new yaml.Lexer().lex(source.text)) {
    yield* parser.next(lexeme);
    if (parser.stack.length > MAX_DEPTH) throw tooDeep(positionIn(source, parser.offset));
    if (++count <= MOST_TOKENS) continue;
    const reason = `The document has over ${MOST_TOKENS.toLocaleString("en")} tokens.`;
    throw new YamlError(positionIn(source, parser.offset), reason, "Split it with ---.");
  }
  yield* parser.end();
}

export const tooDeep = (position: Position): YamlError =>
  new YamlError(position, `It is nested too deeply: over ${MAX_DEPTH} levels.`, "Flatten it.");

/** What the faulty line shows says more than the parser's code does. */
const SLIPS: [RegExp, reason: string, remedy: string][] = [
  [/^ *\t/, ...TAB],
  [/(^|[:-] ) *\{\{/, ...BRACES],
  [/\u00a0/, "The line has a no-break space, as text copied from a web page does.", "Type a plain space."],
  [/^\s*```/, "This is a Markdown code fence.", "Remove it."],
  [/^\s*\/[/*]/, "Neither YAML nor JSON has comments that start with a slash.", "Remove it."],
];

function explained({ code, pos: [offset] }: YAMLError, source: YamlSource): YamlError {
  const position = positionIn(source, offset);
  const [line = ""] = source.text.slice(offset - position.column + 1).split("\n", 1);
  const slip = SLIPS.find(([pattern]) => pattern.test(line));
  if (slip) return new YamlError(position, slip[1], slip[2]);
  const [reason, remedy] = CAUSES[code] ?? ["It is not valid YAML or JSON.", "Check the quotes and indentation."];
  return new YamlError(position, reason, remedy);
}
