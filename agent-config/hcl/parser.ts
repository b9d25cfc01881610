import { Scanner, type Token } from "./scanner.ts";
import { type Item, SyntaxFlaw, type Value } from "./syntax.ts";

// A real configuration has five levels at most.
const MOST_DEPTH = 32;

const QUOTE_IT = 'Put text in double quotes, and write a quote inside it as \\".';

/** Parses HCL 1, or JSON if the text starts with a brace. Its line ends must be LF. Throws a SyntaxFlaw. */
export function parseHcl(source: string): Item[] {
  return new Parser(source).file();
}

class Parser {
  readonly #json: boolean;
  readonly #scanner: Scanner;
  #token: Token;

  constructor(source: string) {
    this.#json = source.trimStart().startsWith("{");
    this.#scanner = new Scanner(source, this.#json);
    this.#token = this.#scanner.next();
  }

  file(): Item[] {
    const items = this.#json ? this.#object(1).items : this.#items(0);
    if (this.#token.kind === "end") return items;
    throw new SyntaxFlaw(this.#token.at, "This comes after the last block has closed.", "Check the braces before it.");
  }

  #advance(): Token {
    const token = this.#token;
    this.#token = this.#scanner.next();
    return token;
  }

  #skip(kind: Token["kind"]): boolean {
    return this.#token.kind === kind && Boolean(this.#advance());
  }

  #items(depth: number): Item[] {
    const items: Item[] = [];
    while (this.#token.kind !== "}" && this.#token.kind !== "end") {
      items.push(this.#item(depth));
      this.#skip(",");
    }
    return items;
  }

  #item(depth: number): Item {
    const { at } = this.#token;
    const [key, ...labels] = this.#keys();
    if (key === undefined) throw new SyntaxFlaw(at, "A key should start here.", `Check what comes before. ${QUOTE_IT}`);
    const isBlock = !this.#json && this.#token.kind === "{";
    if (isBlock || (labels.length === 0 && this.#skip(this.#json ? ":" : "=")))
      return { key, labels, at, value: this.#value(depth) };
    if (this.#json) throw new SyntaxFlaw(at, "This key has no colon after it.", 'Write "key": value.');
    const remedy = 'Write key = value, or key "label" { ... }. Inside a string, write a quote as \\".';
    throw new SyntaxFlaw(at, "This is neither a key with a value nor a block.", remedy);
  }

  #keys(): string[] {
    const keys: string[] = [];
    for (let token = this.#token; isKey(token); token = this.#token) {
      keys.push(token.text);
      this.#advance();
    }
    return keys;
  }

  #value(depth: number): Value {
    const token = this.#token;
    if (depth >= MOST_DEPTH) throw new SyntaxFlaw(token.at, `It is nested over ${MOST_DEPTH} deep.`, "Flatten it.");
    if (token.kind === "{") return this.#object(depth + 1);
    if (token.kind === "[") return this.#list(depth + 1);
    const isNull = this.#json && token.kind === "word" && token.text === "null";
    if (!isNull && token.kind !== "text" && token.kind !== "number" && token.kind !== "boolean")
      throw new SyntaxFlaw(token.at, "A value should start here.", QUOTE_IT);
    this.#advance();
    return isNull ? { kind: "text", at: token.at, text: "" } : (token as Value);
  }

  #object(depth: number): Value & { kind: "object" } {
    const { at } = this.#advance();
    const items = this.#items(depth);
    if (!this.#skip("}")) throw new SyntaxFlaw(at, "This brace is never closed.", "Add its }.");
    return { kind: "object", at, items };
  }

  #list(depth: number): Value {
    const { at } = this.#advance();
    const values: Value[] = [];
    while (!this.#skip("]")) {
      if (this.#skip(",")) continue;
      values.push(this.#value(depth));
      if (this.#token.kind !== "," && this.#token.kind !== "]")
        throw new SyntaxFlaw(at, "This list lacks a comma, or its end.", "Write it as [a, b].");
    }
    return { kind: "list", at, values };
  }
}

const isKey = (token: Token): token is Token & { text: string } =>
  token.kind === "word" || (token.kind === "text" && !token.heredoc);
