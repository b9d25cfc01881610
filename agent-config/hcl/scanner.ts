import { type Scanned, scanHeredoc, scanJsonString, scanQuoted } from "./strings.ts";
import { SyntaxFlaw, type Value } from "./syntax.ts";

type Mark = "{" | "}" | "[" | "]" | "," | "=" | ":";

export type Token =
  | (Value & { kind: "text" | "number" | "boolean" })
  | { kind: "word"; at: number; text: string }
  | { kind: Mark; at: number }
  | { kind: "end"; at: number };

const SPACE = /[ \t\r\n]+|(?:#|\/\/)[^\n]*/y;
const WORD = /[\p{L}_][\p{L}\p{Nd}_.-]*/uy;
const NUMBER = /-?(?:0[xX][\da-fA-F]+|\d+(?:\.\d*)?(?:[eE][+-]?\d+)?)|\.\d+(?:[eE][+-]?\d+)?/y;

/** Characters that people bring from other languages, or from a web page. */
const SLIPS: [RegExp, remedy: string][] = [
  [/['`‘’“”]/, 'Put text in straight double quotes: "...".'],
  [/\s/, "Type a plain space."],
  [/[$%(]/, "HCL 1 has no variables or functions. Fill in the value, or put it in double quotes."],
  [/[|>]/, "Write several lines as a <<EOT heredoc."],
  [/;/, "Remove it: a line end is enough."],
];

/** The tokens of HCL 1, or of JSON. */
export class Scanner {
  readonly #source: string;
  readonly #json: boolean;
  #index = 0;

  constructor(source: string, json: boolean) {
    this.#source = source;
    this.#json = json;
  }

  next(): Token {
    while (this.#take(SPACE) ?? this.#skipBlockComment());
    const at = this.#index;
    const character = this.#source[at];
    if (character === undefined) return { kind: "end", at };
    if (character === '"') return this.#string(this.#json ? scanJsonString : scanQuoted);
    if (character === "<" && !this.#json) return this.#string(scanHeredoc);
    if ("{}[],=:".includes(character)) return { kind: character as Mark, at: this.#index++ };
    return this.#unquoted(character, at);
  }

  #unquoted(character: string, at: number): Token {
    const number = this.#take(NUMBER);
    if (number) return { kind: "number", at, number: numberOf(number, at) };
    const text = this.#take(WORD);
    if (text === "true" || text === "false") return { kind: "boolean", at, boolean: text === "true" };
    if (text) return { kind: "word", at, text };
    const [, remedy = 'Put text in double quotes, and write a quote inside it as \\".'] =
      SLIPS.find(([pattern]) => pattern.test(character)) ?? [];
    throw new SyntaxFlaw(at, "This character cannot stand outside a string.", remedy);
  }

  #take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#index;
    const text = pattern.exec(this.#source)?.[0];
    this.#index += text?.length ?? 0;
    return text;
  }

  #skipBlockComment(): boolean {
    if (!this.#source.startsWith("/*", this.#index)) return false;
    const end = this.#source.indexOf("*/", this.#index + 2);
    if (end < 0) throw new SyntaxFlaw(this.#index, "This comment has no end.", "Close it with */.");
    this.#index = end + 2;
    return true;
  }

  #string(scan: (source: string, at: number) => Scanned): Token {
    const [value, end] = scan(this.#source, this.#index);
    this.#index = end;
    return value;
  }
}

function numberOf(text: string, at: number): number {
  const digits = text.replace(/^-/, "");
  const size = Number(/^0\d+$/.test(digits) ? `0o${digits}` : digits);
  if (Number.isFinite(size)) return digits === text ? size : 0 - size;
  throw new SyntaxFlaw(
    at,
    "This is not a number: one that starts with 0 is octal.",
    "Correct it, or put it in quotes.",
  );
}
