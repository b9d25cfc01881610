import Handlebars from "handlebars";
import { quoted } from "../../base/words.ts";
import { type Failure, syntaxFailure } from "../failure.ts";
import type { Meter } from "../host.ts";
import { checkLimit } from "../limits.ts";
import { toText } from "../values/bytes.ts";

export interface Parsed {
  program: hbs.AST.Program;
  /** Converts a line and column from Handlebars into a byte offset in the source. */
  offsetOf(position: hbs.AST.Position): number;
}

/** The generated lexer, which Handlebars exports but does not declare. */
interface Lexer {
  EOF: number;
  yylloc: { first_line: number; first_column: number };
  setInput(text: string): void;
  lex(): number;
}

const library = Handlebars as unknown as { Parser: { lexer: Lexer; terminals_: Record<number, string> } };
const OPENERS = ["OPEN_BLOCK", "OPEN_INVERSE", "OPEN_PARTIAL_BLOCK", "OPEN_SEXPR"];
const CLOSERS = ["OPEN_ENDBLOCK", "CLOSE_SEXPR"];

/** Uses Handlebars' own parser, so that the grammar and the rules for white space match it exactly. */
export function parse(bytes: string, delimiters: readonly [string, string] | undefined, spend?: Meter): Parsed {
  const original = toText(bytes);
  const text = delimiters && delimiters.join("") !== "{{}}" ? withBraces(original, delimiters) : original;
  checkCost(text, spend);
  const offsetOf = locator(original);
  try {
    return { program: Handlebars.parse(text), offsetOf };
  } catch (error) {
    throw error instanceof RangeError ? error : explain(error, text, offsetOf);
  }
}

/** Handlebars knows only braces: other delimiters become them, and braces in the text are escaped. */
function withBraces(text: string, [left, right]: readonly [string, string]): string {
  const parts: string[] = [];
  for (let done = 0; ; ) {
    const open = text.indexOf(left, done);
    parts.push(text.slice(done, open < 0 ? undefined : open).replace(/\{\{+/g, "\\$&"));
    if (open < 0) return parts.join("");
    const close = text.indexOf(right, open + left.length);
    if (close < 0) return `${parts.join("")}{{${text.slice(open + left.length)}`;
    parts.push(`{{${text.slice(open + left.length, close)}}}`);
    done = close + right.length;
  }
}

// Handlebars' lexer tries its regular expressions one by one for each token, and runs twice.
const WORK_PER_TOKEN = 8;

/**
 * Checks limits before parsing. Handlebars is quadratic in nesting and in white space, and copies the whole text for each
 * comment with dashes.
 */
function checkCost(text: string, spend?: Meter): void {
  spend?.(WORK_PER_TOKEN + text.length / 16);
  for (const [blanks] of text.matchAll(/\s{16,}/g)) {
    checkLimit("handlebarsBlanks", blanks.length);
    spend?.(blanks.length ** 2 / 4000);
  }
  const comments = text.match(/\{\{~?!--/g)?.length ?? 0;
  checkLimit("handlebarsComments", comments);
  spend?.((comments * text.length) / 1500);
  const { lexer } = library.Parser;
  const outerDepths: number[] = [];
  let depth = 0;
  lexer.setInput(text);
  for (let count = 0, token = nextToken(lexer); token; token = nextToken(lexer)) {
    if (OPENERS.includes(token)) outerDepths.push(depth++);
    else if (CLOSERS.includes(token)) depth = outerDepths.pop() ?? 0;
    else if (token === "OPEN_INVERSE_CHAIN") depth++;
    checkLimit("nesting", depth);
    checkLimit("handlebarsTokens", ++count);
    spend?.(WORK_PER_TOKEN + depth / 8);
  }
}

function nextToken(lexer: Lexer): string | undefined {
  try {
    const token = lexer.lex();
    const name = library.Parser.terminals_[token] ?? String(token);
    return name === "EOF" || name === "INVALID" || token === lexer.EOF ? undefined : name;
  } catch {
    // The parser meets the same error, and reports it.
    return undefined;
  }
}

function locator(text: string): (position: hbs.AST.Position) => number {
  const starts = [0];
  for (const { 0: end, index } of text.matchAll(/\r\n?|\n/g)) starts.push(index + end.length);
  // Positions are asked for nearly in order, so each is measured from the last.
  let characters = 0;
  let bytes = 0;
  return ({ line, column }) => {
    const at = Math.min((starts[line - 1] ?? text.length) + column, starts[line] ?? text.length);
    bytes += Buffer.byteLength(text.slice(characters, at)) - Buffer.byteLength(text.slice(at, characters));
    characters = at;
    return bytes;
  };
}

function explain(error: unknown, text: string, offsetOf: Parsed["offsetOf"]): Failure {
  const { message, lineNumber, column } = error as { message: string; lineNumber?: number; column?: number };
  const mismatch = /^(.*) doesn't match (.*) - \d+:\d+$/s.exec(message);
  if (lineNumber !== undefined) {
    const at = offsetOf({ line: lineNumber, column: column ?? 0 });
    if (!mismatch) return syntaxFailure(at, "This path is not valid.", "Put ../ and this only at its start.");
    const reason = `This ${quoted(mismatch[1] as string)} block is closed as ${quoted(mismatch[2] as string)}.`;
    return syntaxFailure(at, reason, "Close each block with its own name.");
  }
  // A syntax error carries no position, but Handlebars' global lexer is still at the offending token.
  const { yylloc } = library.Parser.lexer;
  const at = offsetOf({ line: yylloc.first_line, column: yylloc.first_column });
  if (message.endsWith("got 'EOF'")) {
    return syntaxFailure(at, "The template ends inside a block or a tag.", "Close it, as in {{/if}}.");
  }
  const looksLikeGo = /\{\{-|\{\{\s*end\s*\}\}|:=|\s\.[A-Z]/.test(text);
  const remedy = looksLikeGo
    ? "If this is a Go template, use the go engine."
    : "Check the quotes, parentheses and braces.";
  return syntaxFailure(at, "This is not valid Handlebars.", remedy);
}
