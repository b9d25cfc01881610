import { quoted } from "../../base/words.ts";
import { type Failure, syntaxFailure } from "../failure.ts";
import type { Meter } from "../host.ts";
import { runeAt, toText } from "../values/bytes.ts";
import { isLetterOrDigit } from "../values/unicode.ts";

type Punctuation = "(" | ")" | "|" | "," | "=" | ":=";
type Kind = Punctuation | "close" | "word" | "field" | "variable" | "dot" | "string" | "character" | "number";

export interface Token {
  kind: Kind;
  text: string;
  at: number;
  /** Whether white space comes before it. */
  spaced: boolean;
}

const UNSIGNED = String.raw`(?:0[xX][\da-fA-F_]*(?:\.[\da-fA-F_]*)?(?:[pP][+-]?[\d_]*)?|0[oObB][\d_]*|[\d_]*(?:\.[\d_]*)?(?:[eE][+-]?[\d_]*)?)i?`;
const NUMBER = new RegExp(`[+-]?${UNSIGNED}(?:[+-]${UNSIGNED})?`, "y");
const ASCII_WORD = /\w*/y;

function isBlank(character: string | undefined): boolean {
  return character === " " || character === "\n" || character === "\t" || character === "\r";
}

function isDigit(character = ""): boolean {
  return character >= "0" && character <= "9";
}

/** Alternates between the text around actions and the tokens inside one. Tokens are read as they are asked for. */
export class Lexer {
  /** Where the current action opens. */
  actionAt = 0;
  readonly #source: string;
  readonly #left: string;
  readonly #right: string;
  readonly #spend: Meter | undefined;
  readonly #ahead: Token[] = [];
  #at = 0;

  constructor(source: string, left: string, right: string, spend?: Meter) {
    this.#spend = spend;
    this.#source = source;
    this.#left = left;
    this.#right = right;
  }

  /** Passes the text before the next `{{` to `onText`, and enters that action. False at the end of the template. */
  enterAction(onText: (text: string) => void): boolean {
    const source = this.#source;
    for (;;) {
      const open = source.indexOf(this.#left, this.#at);
      const inside = open + this.#left.length;
      const trims = open >= 0 && source[inside] === "-" && isBlank(source[inside + 1]);
      this.#text(open < 0 ? source.length : open, trims, onText);
      if (open < 0) return false;
      this.actionAt = open;
      this.#at = trims ? inside + 2 : inside;
      if (!source.startsWith("/*", this.#at)) return true;
      this.#comment();
    }
  }

  peek(distance = 0): Token {
    while (this.#ahead.length <= distance) this.#ahead.push(this.#token());
    return this.#ahead[distance] as Token;
  }

  next(): Token {
    return this.#ahead.shift() ?? this.#token();
  }

  #text(limit: number, trims: boolean, onText: (text: string) => void): void {
    let end = limit;
    while (trims && end > this.#at && isBlank(this.#source[end - 1])) end--;
    if (end > this.#at) onText(this.#source.slice(this.#at, end));
  }

  #comment(): void {
    const end = this.#source.indexOf("*/", this.#at + 2);
    this.#at = end + 2;
    if (end >= 0 && this.#close()) return;
    const remedy = `End it with */${toText(this.#right)}, with nothing in between.`;
    throw syntaxFailure(this.actionAt, "This comment is not closed.", remedy);
  }

  #close(): boolean {
    const source = this.#source;
    const trims = isBlank(source[this.#at]) && source[this.#at + 1] === "-";
    const at = trims ? this.#at + 2 : this.#at;
    if (!source.startsWith(this.#right, at)) return false;
    this.#at = at + this.#right.length;
    while (trims && isBlank(source[this.#at])) this.#at++;
    return true;
  }

  #token(): Token {
    const token = this.#read();
    this.#spend?.(1 + (token.text.length >> 3));
    return token;
  }

  #read(): Token {
    for (let spaced = false; ; spaced = true) {
      const at = this.#at;
      if (this.#close()) return { kind: "close", text: this.#right, at, spaced };
      if (isBlank(this.#source[at])) this.#at++;
      else return { kind: this.#scan(), text: this.#source.slice(at, this.#at), at, spaced };
    }
  }

  #scan(): Kind {
    const at = this.#at++;
    const first = this.#source[at];
    switch (first) {
      case undefined:
        throw syntaxFailure(this.actionAt, "This action is not closed.", `End it with ${toText(this.#right)}.`);
      case "(":
      case ")":
      case "|":
      case ",":
      case "=":
        return first;
      case ":":
        if (this.#source[this.#at++] === "=") return ":=";
        throw this.#stray(at);
      case '"':
      case "`":
      case "'":
        this.#quoted(first, at);
        return first === "'" ? "character" : "string";
      case "$":
        return this.#name("variable", at);
      case ".":
        return isDigit(this.#source[this.#at]) ? this.#number(at) : this.#name("field", at);
      default:
        this.#at = at;
        return first === "+" || first === "-" || isDigit(first) ? this.#number(at) : this.#name("word", at);
    }
  }

  #quoted(mark: string, start: number): void {
    const raw = mark === "`";
    for (let character = this.#source[this.#at++]; character !== mark; character = this.#source[this.#at++]) {
      if (character === "\\" && !raw) character = this.#source[this.#at++];
      if (character === undefined || (character === "\n" && !raw)) {
        throw syntaxFailure(
          start,
          "This string is not closed.",
          `End it with ${mark}${raw ? "" : " on the same line"}.`,
        );
      }
    }
  }

  #number(start: number): Kind {
    NUMBER.lastIndex = start;
    NUMBER.test(this.#source);
    // Letters that follow belong to the token, so that `10s` is refused as a whole.
    this.#at = this.#wordEnd(NUMBER.lastIndex);
    return "number";
  }

  #wordEnd(from: number): number {
    for (let at = from; ; ) {
      ASCII_WORD.lastIndex = at;
      ASCII_WORD.test(this.#source);
      at = ASCII_WORD.lastIndex;
      const rune = runeAt(this.#source, at);
      if (rune.length < 2 || !isLetterOrDigit(rune)) return at;
      at += rune.length;
    }
  }

  #name(kind: Kind, start: number): Kind {
    this.#at = this.#wordEnd(this.#at);
    const after = this.#source[this.#at];
    const ends = !after || isBlank(after) || ".,|:()".includes(after) || this.#source.startsWith(this.#right, this.#at);
    if (this.#at > start && ends) return kind === "field" && this.#at === start + 1 ? "dot" : kind;
    throw kind === "field" && /^[-/@]\w/.test(this.#source.slice(this.#at, this.#at + 2))
      ? this.#awkwardKey(start)
      : this.#stray(this.#at);
  }

  #awkwardKey(start: number): Failure {
    const key = /^[\w/@-]*\w/.exec(this.#source.slice(start + 1, start + 200))?.[0] ?? "key";
    const map = /[$\w.]*$/.exec(this.#source.slice(Math.max(this.actionAt, start - 200), start))?.[0] || ".";
    const reason = `A key with ${quoted(this.#source.charAt(this.#at))} in it cannot follow a dot.`;
    return syntaxFailure(this.#at, reason, `Write (index ${map} "${key}").`);
  }

  #stray(at: number): Failure {
    const character = toText(runeAt(this.#source, at));
    return syntaxFailure(at, `${quoted(character)} does not belong here.`, this.#remedyFor(character));
  }

  #remedyFor(character: string): string {
    if ("“”„‘’«»".includes(character)) return 'Replace curly quotes with straight double quotes (").';
    if (character === "\u00a0") return "Replace this no-break space with an ordinary one.";
    if (character === "\\") return "Remove the backslash: quotes inside an action are not escaped.";
    if (character === "=") return "Put spaces around =, or quote the whole argument.";
    if (character === "#") return "If this is Handlebars, set its engine to handlebars, or name its file .hbs.";
    return `Quote it if it is text, and check that the action ends with ${toText(this.#right)}.`;
  }
}
