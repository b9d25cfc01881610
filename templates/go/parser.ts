import { quoted } from "../../base/words.ts";
import { Failure, syntaxFailure } from "../failure.ts";
import type { Meter } from "../host.ts";
import { checkLimit } from "../limits.ts";
import { type Body, type Branch, type Conditional, compact, NOTHING, type Statement, type Tree } from "../tree.ts";
import { fromText, toText } from "../values/bytes.ts";
import { trimSpace } from "../values/unicode.ts";
import { Lexer } from "./lexer.ts";
import { readString } from "./literals.ts";
import { Declarations, PipelineParser, unexpected } from "./pipeline.ts";

/** Parses Go's text/template grammar. A syntax error is thrown as a Failure with its offset. */
export function parseGo(text: string, [left, right]: readonly [string, string] = ["", ""], spend?: Meter): Tree {
  const lexer = new Lexer(text, fromText(left || "{{"), fromText(right || "}}"), spend);
  try {
    return new Parser(lexer).parse();
  } catch (error) {
    throw error instanceof Failure ? new Failure(error.fault, error.at ?? lexer.actionAt) : error;
  }
}

/** A run of statements, and the keyword that ended it. There is none if it ran to the end of the template. */
interface Block {
  body: Body;
  terminator?: "end" | "else";
}

function isBlank(body: Body): boolean {
  return body.every((statement) => typeof statement === "string" && trimSpace(statement) === "");
}

class Parser {
  readonly #lexer: Lexer;
  readonly #pipelines: PipelineParser;
  readonly #templates = new Map<string, Body>();
  #depth = 0;
  #loops = 0;

  constructor(lexer: Lexer) {
    this.#lexer = lexer;
    this.#pipelines = new PipelineParser(lexer);
  }

  parse(): Tree {
    const { body, terminator } = this.#block();
    if (terminator) {
      const remedy = "Remove it, or add the if, with or range that it belongs to.";
      throw syntaxFailure(this.#lexer.actionAt, `This ${terminator} has no block to close.`, remedy);
    }
    this.#define("", body, 0);
    return { templates: this.#templates, functionUses: this.#pipelines.functionUses };
  }

  #block(): Block {
    const lexer = this.#lexer;
    const body: Statement[] = [];
    const addText = (text: string) => body.push(text);
    while (lexer.enterAction(addText)) {
      const { kind, text } = lexer.peek();
      const keyword = kind === "word" ? text : "";
      if (keyword === "end" || keyword === "else") {
        lexer.next();
        return { body: compact(body), terminator: keyword };
      }
      if (keyword === "define" && this.#depth === 0) this.#definition();
      else body.push(this.#statement(keyword, lexer.actionAt));
    }
    return { body };
  }

  #statement(keyword: string, at: number): Statement {
    switch (keyword) {
      case "if":
      case "with":
        return this.#pipelines.declarations.within(() => this.#conditional(keyword, at));
      case "range":
        return this.#pipelines.declarations.within(() => this.#range(at));
      case "template": {
        const name = this.#templateName();
        return { kind: "template", at, name, value: this.#closes() ? undefined : this.#pipelines.action() };
      }
      case "block": {
        const name = this.#templateName();
        const value = this.#pipelines.action();
        this.#define(name, this.#ownBody("block", at), at);
        return { kind: "template", at, name, value };
      }
      case "break":
      case "continue":
        this.#lexer.next();
        this.#close(keyword);
        if (this.#loops > 0) return { kind: keyword, at };
        throw syntaxFailure(at, `This ${keyword} is outside any range.`, "Move it into one, or remove it.");
      case "define":
        throw syntaxFailure(at, "A define cannot be inside another block.", "Move it to the top level.");
      default: {
        const value = this.#pipelines.action();
        return { kind: value.kind === "binding" ? "evaluate" : "print", at, value };
      }
    }
  }

  #conditional(kind: Conditional["kind"], at: number): Conditional {
    const lexer = this.#lexer;
    const branches: Branch[] = [];
    for (;;) {
      lexer.next();
      const branchAt = lexer.actionAt;
      const value = this.#pipelines.action();
      const { body, terminator } = this.#nested(kind, at);
      branches.push({ at: branchAt, value, body });
      if (terminator === "end" || lexer.peek().text !== kind) {
        return { kind, at, branches: compact(branches), otherwise: this.#otherwise(terminator, kind, at) };
      }
    }
  }

  #range(at: number): Statement {
    this.#lexer.next();
    const value = this.#pipelines.action(2);
    this.#loops++;
    const { body, terminator } = this.#nested("range", at);
    this.#loops--;
    return { kind: "range", at, value, body, otherwise: this.#otherwise(terminator, "range", at) };
  }

  #otherwise(terminator: "end" | "else", opener: string, at: number): Body {
    this.#close(terminator);
    return terminator === "end" ? NOTHING : this.#untilEnd(opener, at);
  }

  #nested(opener: string, at: number): Required<Block> {
    checkLimit("nesting", ++this.#depth);
    const { body, terminator } = this.#block();
    this.#depth--;
    if (!terminator)
      throw syntaxFailure(at, `This ${opener} is never closed.`, "Add an end action where it should stop.");
    return { body, terminator };
  }

  #untilEnd(opener: string, at: number): Body {
    const { body, terminator } = this.#nested(opener, at);
    if (terminator === "else") {
      throw syntaxFailure(this.#lexer.actionAt, `The ${opener} can have no else here.`, "Is an end missing before it?");
    }
    this.#close("end");
    return body;
  }

  #definition(): void {
    const at = this.#lexer.actionAt;
    const name = this.#templateName();
    this.#close("the name");
    this.#define(name, this.#ownBody("define", at), at);
  }

  /** A defined template sees neither the variables nor the loops around it. */
  #ownBody(opener: string, at: number): Body {
    const { declarations } = this.#pipelines;
    const loops = this.#loops;
    this.#pipelines.declarations = new Declarations();
    this.#loops = 0;
    const body = this.#untilEnd(opener, at);
    this.#pipelines.declarations = declarations;
    this.#loops = loops;
    return body;
  }

  #define(name: string, body: Body, at: number): void {
    const earlier = this.#templates.get(name);
    if (!earlier || isBlank(earlier)) this.#templates.set(name, body);
    else if (!isBlank(body)) {
      throw syntaxFailure(at, `The template ${quoted(toText(name))} is defined twice.`, "Rename one of them.");
    }
  }

  #templateName(): string {
    this.#lexer.next();
    const token = this.#lexer.next();
    if (token.kind !== "string") throw unexpected(token, "Give the template's name in double quotes.");
    return readString(token);
  }

  #closes(): boolean {
    const closes = this.#lexer.peek().kind === "close";
    if (closes) this.#lexer.next();
    return closes;
  }

  #close(after: string): void {
    if (!this.#closes()) throw unexpected(this.#lexer.peek(), `Close the action after ${after}.`);
  }
}
