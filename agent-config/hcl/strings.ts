import { isUtf8 } from "node:buffer";
import { SyntaxFlaw, type Value } from "./syntax.ts";

/** A string's value, and the offset after its last character in the file. */
export type Scanned = [value: Value & { kind: "text" }, end: number];

const ESCAPES: Record<string, string> = { a: "\x07", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v" };
const ESCAPE = /\\(?:[abfnrtv\\"]|[0-3][0-7]{2}|x[\da-fA-F]{2}|u[\da-fA-F]{4}|U00(?:0[\da-fA-F]|10)[\da-fA-F]{4})/y;

const unclosed = (at: number): SyntaxFlaw =>
  new SyntaxFlaw(at, "This string does not end on its line.", "Close it, or write several lines as a <<EOT heredoc.");

/** Inside `${...}`, HCL lets quotes and line ends stand, and leaves escapes as they were typed. */
export function scanQuoted(source: string, at: number): Scanned {
  const parts: Buffer[] = [];
  let [index, copied, braces] = [at + 1, at + 1, 0];
  while (source[index] !== '"' || braces > 0) {
    const character = source[index];
    if (character === undefined || (character === "\n" && braces === 0)) throw unclosed(at);
    const sequence = escapeAt(source, index);
    if (sequence && braces === 0) {
      parts.push(Buffer.from(source.slice(copied, index)), bytesOf(sequence));
      copied = index + sequence.length;
    }
    braces += braceChange(source, index, braces);
    index += sequence?.length ?? 1;
  }
  const bytes = Buffer.concat([...parts, Buffer.from(source.slice(copied, index))]);
  if (!isUtf8(bytes)) throw new SyntaxFlaw(at, "This string's escapes are not UTF-8.", "Write each as \\uXXXX.");
  return [{ kind: "text", at, text: bytes.toString() }, index + 1];
}

function braceChange(source: string, index: number, open: number): number {
  if (source[index] === "{") return Number(open > 0 || source[index - 1] === "$");
  return source[index] === "}" && open > 0 ? -1 : 0;
}

function escapeAt(source: string, index: number): string | undefined {
  if (source[index] !== "\\") return undefined;
  ESCAPE.lastIndex = index;
  const sequence = ESCAPE.exec(source)?.[0];
  if (sequence) return sequence;
  throw new SyntaxFlaw(index, "HCL has no such escape.", "Write a backslash as \\\\, or use a <<EOT heredoc.");
}

function bytesOf(sequence: string): Buffer {
  const letter = sequence[1] as string;
  if (sequence.length === 2) return Buffer.from(ESCAPES[letter] ?? letter);
  if (/\d/.test(letter)) return Buffer.of(Number.parseInt(sequence.slice(1), 8));
  const code = Number.parseInt(sequence.slice(2), 16);
  return letter === "x" ? Buffer.of(code) : Buffer.from(String.fromCodePoint(code));
}

export function scanJsonString(source: string, at: number): Scanned {
  let index = at + 1;
  while (index < source.length && source[index] !== '"') index += source[index] === "\\" ? 2 : 1;
  try {
    // HCL's reader of JSON takes a tab as it is.
    return [{ kind: "text", at, text: JSON.parse(source.slice(at, index + 1).replaceAll("\t", "\\t")) }, index + 1];
  } catch {
    throw new SyntaxFlaw(at, "This is not a JSON string.", "Close it on its line, and check its backslashes.");
  }
}

const HEREDOC_START = /<<(-?)([\p{L}\p{Nd}_]+)\n/uy;

export function scanHeredoc(source: string, at: number): Scanned {
  HEREDOC_START.lastIndex = at;
  const [opening, dash, marker = ""] = HEREDOC_START.exec(source) ?? [];
  if (!opening) throw new SyntaxFlaw(at, "This does not start a heredoc.", "Write <<EOT, with nothing after it.");
  // HCL does not see the end of a `<<-` heredoc unless it is indented.
  const closing = new RegExp(`\\n([ \\t\\v\\f\\r]${dash ? "+" : "*"})${marker}\\n`, "gu");
  const start = at + opening.length;
  closing.lastIndex = start - 1;
  const found = closing.exec(source);
  if (!found) {
    const remedy = `End it with its marker alone on a line${dash ? ", indented" : ""}.`;
    throw new SyntaxFlaw(at, "This heredoc has no end.", remedy);
  }
  const [body, margin = ""] = [source.slice(start, found.index + 1), found[1]];
  const lines = body.split("\n").slice(0, -1);
  // One line with less indentation than the marker, even an empty one, leaves all of them as they are.
  const indent = dash && lines.every((line) => line.startsWith(margin)) ? margin.length : 0;
  const text = lines.map((line) => `${line.slice(indent)}\n`).join("") + (dash ? "" : margin);
  return [{ kind: "text", at, text, heredoc: { indent } }, closing.lastIndex];
}
