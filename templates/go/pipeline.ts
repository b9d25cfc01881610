import { nearest, quoted } from "../../base/words.ts";
import { type Failure, syntaxFailure } from "../failure.ts";
import { checkLimit } from "../limits.ts";
import { compact, DOT, type Expression, type Invalid, NOTHING } from "../tree.ts";
import { toText } from "../values/bytes.ts";
import type { Lexer, Token } from "./lexer.ts";
import { readCharacter, readNumber, readString } from "./literals.ts";

const KEYWORDS = new Set(["block", "break", "continue", "define", "else", "end", "if", "range", "template", "with"]);
const CONSTANTS = new Map<string, Expression>([
  ["true", { kind: "literal", value: true }],
  ["false", { kind: "literal", value: false }],
  ["nil", { kind: "literal", value: null }],
]);
const NOT_A_FUNCTION: Invalid = {
  kind: "invalid",
  reason: "Arguments are given to something that is not a function.",
  remedy: "Start with a function's name, or put each value in an action of its own.",
};
const BARE_NIL: Invalid = { kind: "invalid", reason: "nil cannot stand alone.", remedy: "Use it as an argument." };

export function unexpected(token: Token, remedy: string): Failure {
  const what = token.kind === "close" ? "The end of the action" : quoted(toText(token.text));
  return syntaxFailure(token.at, `${what} is not expected here.`, remedy);
}

/** The variables in scope while parsing. */
export class Declarations {
  readonly #order = ["$"];
  readonly #visible = new Set(this.#order);

  add(name: string): void {
    if (this.#visible.has(name)) return;
    this.#visible.add(name);
    this.#order.push(name);
  }

  require({ text, at }: Token): void {
    if (this.#visible.has(text)) return;
    const similar = nearest(text, this.#order.slice(-100), text.length > 3 ? 2 : 0);
    const remedy = similar ? `Did you mean ${toText(similar)}?` : "Declare it with :=. It lasts until its block's end.";
    throw syntaxFailure(at, `The variable ${quoted(toText(text))} is not defined here.`, remedy);
  }

  within<T>(parse: () => T): T {
    const mark = this.#order.length;
    const result = parse();
    for (const name of this.#order.splice(mark)) this.#visible.delete(name);
    return result;
  }
}

/** Parses what is inside one action. */
export class PipelineParser {
  declarations = new Declarations();
  readonly functionUses = new Map<string, number>();
  readonly #lexer: Lexer;
  #operands = 0;

  constructor(lexer: Lexer) {
    this.#lexer = lexer;
  }

  /** Reads up to and including the end of the action. */
  action(mostVariables = 1): Expression {
    return this.#pipeline("close", mostVariables, 0);
  }

  #pipeline(end: "close" | ")", mostVariables: number, depth: number): Expression {
    const binding = this.#variables(mostVariables);
    let value = this.#command(undefined, depth);
    for (let stages = 1; ; stages++) {
      const token = this.#lexer.next();
      if (token.kind === end) break;
      if (token.kind !== "|") throw unexpected(token, "Check that the parentheses match.");
      // Go lets a pipeline end with a bar.
      if (this.#lexer.peek().kind !== end) value = this.#command(value, depth + stages);
    }
    return binding ? { kind: "binding", ...binding, value } : value;
  }

  #variables(most: number): { names: readonly string[]; assigns: boolean } | undefined {
    const lexer = this.#lexer;
    const names: string[] = [];
    while (lexer.peek().kind === "variable" && [":=", "=", ","].includes(lexer.peek(1).kind)) {
      const { text } = lexer.next();
      const sign = lexer.next();
      this.#operands += names.push(text);
      this.declarations.add(text);
      if (sign.kind !== ",") return { names: compact(names), assigns: sign.kind === "=" };
      if (names.length >= most || lexer.peek().kind !== "variable") {
        throw unexpected(sign, "Only range takes two variables, as in range $key, $value := .Data.");
      }
    }
    return names.length > 0 ? { names, assigns: false } : undefined;
  }

  #command(piped: Expression | undefined, depth: number): Expression {
    checkLimit("nesting", depth);
    const start = this.#lexer.peek();
    const head = this.#operand(depth);
    if (piped && (head.kind === "literal" || head.kind === "invalid" || head === DOT)) {
      throw unexpected(start, "A function must follow |.");
    }
    const args = this.#arguments(depth);
    if (head.kind === "literal" && head.value === null) return BARE_NIL;
    if (args.length === 0 && !piped) return head;
    return head.kind === "call" || head.kind === "field" ? { ...head, args, piped } : NOT_A_FUNCTION;
  }

  #arguments(depth: number): readonly Expression[] {
    const args: Expression[] = [];
    for (;;) {
      const token = this.#lexer.peek();
      if (token.kind === "close" || token.kind === ")" || token.kind === "|") return compact(args);
      if (!token.spaced) throw unexpected(token, "Separate arguments with spaces, as in f a (g b).");
      args.push(this.#operand(depth));
    }
  }

  #operand(depth: number): Expression {
    const token = this.#lexer.next();
    const base = token.kind === "field" ? DOT : this.#term(token, depth);
    const names = token.kind === "field" ? [token.text.slice(1)] : [];
    for (let next = this.#lexer.peek(); next.kind === "field" && !next.spaced; next = this.#lexer.peek()) {
      if (base.kind === "literal" || base.kind === "invalid" || token.kind === "dot") {
        throw unexpected(next, "Only a map or a secret has fields.");
      }
      names.push(this.#lexer.next().text.slice(1));
    }
    this.#operands += Math.max(names.length, 1);
    checkLimit("operands", this.#operands);
    return names.length > 0 ? { kind: "field", base, names: compact(names), args: NOTHING, piped: undefined } : base;
  }

  #term(token: Token, depth: number): Expression {
    switch (token.kind) {
      case "dot":
        return DOT;
      case "string":
        return { kind: "literal", value: readString(token) };
      case "character":
        return { kind: "literal", value: readCharacter(token) };
      case "number":
        return readNumber(token);
      case "variable":
        this.declarations.require(token);
        return { kind: "variable", name: token.text };
      case "(":
        return { kind: "group", value: this.#pipeline(")", 1, depth + 1) };
      case "word":
        return CONSTANTS.get(token.text) ?? this.#function(token);
      default:
        throw unexpected(token, "A value or a function is needed.");
    }
  }

  #function(token: Token): Expression {
    const name = token.text;
    if (KEYWORDS.has(name)) throw unexpected(token, `Put ${name} at the start of an action of its own.`);
    if (!this.functionUses.has(name)) this.functionUses.set(name, token.at);
    return { kind: "call", name, args: NOTHING, piped: undefined };
  }
}
