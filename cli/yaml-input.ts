import type { Document, LineCounter, YAMLError } from "yaml";
import { MimirError } from "../base/errors.ts";
import { inputName, readInputText } from "./read-input.ts";

export interface YamlFile {
  name: string;
  documents: Document[];
  lines: LineCounter;
}

// The parser's own messages can quote the file, which may hold secrets.
const CAUSES: Partial<Record<YAMLError["code"], [reason: string, remedy: string]>> = {
  TAB_AS_INDENT: ["A tab is used as indentation.", "Indent with spaces."],
  DUPLICATE_KEY: ["A key is given twice.", "Remove one of them."],
  BAD_INDENT: ["The indentation is off, or a bracket is not closed.", "Line it up with its neighbours."],
  MISSING_CHAR: ["A quote, bracket, colon or space is missing.", "Add it."],
  BAD_DQ_ESCAPE: ["A backslash in double quotes starts no escape.", "Use single quotes."],
  BLOCK_AS_IMPLICIT_KEY: ["A value has a colon in it, or the indentation is off.", "Quote the value."],
  RESOURCE_EXHAUSTION: ["It is nested too deeply.", "Flatten it."],
};

/** YAML or JSON. Manifests are YAML 1.1 to Kubernetes, where `yes` is a boolean and `0444` is octal. */
export async function readYaml(file: string, version: "1.1" | "1.2"): Promise<YamlFile> {
  const { LineCounter, parseAllDocuments } = await import("yaml");
  const [name, lines] = [inputName(file), new LineCounter()];
  const options = { version, merge: true, lineCounter: lines, prettyErrors: false, logLevel: "error" } as const;
  const documents: Document[] = parseAllDocuments(readInputText(file), options);
  const error = documents.flatMap(({ errors }) => errors)[0];
  if (!error) return { name, documents, lines };
  const { line, col } = lines.linePos(error.pos[0]);
  const [reason, remedy] = CAUSES[error.code] ?? ["It is not valid YAML or JSON.", "Check the quotes and indentation."];
  throw new MimirError({ code: "MIMIR_YAML", place: `${name}:${line}:${col}`, reason, remedy });
}

// Far above real use of anchors, and far below what an expansion bomb needs.
const MOST_ALIASES = 10_000;

export function plainValue(document: Document, place: string, options: { mapAsMap?: boolean } = {}): unknown {
  try {
    return document.toJS({ maxAliasCount: MOST_ALIASES, ...options });
  } catch {
    const reason = "An alias has no anchor before it, or the aliases expand too far.";
    throw new MimirError({ code: "MIMIR_YAML", place, reason, remedy: "Quote a value that starts with *." });
  }
}
