import { quoted } from "../../base/words.ts";
import type { Meter } from "../host.ts";
import { checkLimit } from "../limits.ts";
import { type Body, compact, DOT, type Expression, NOTHING, type Statement, type Tree } from "../tree.ts";
import { fromText } from "../values/bytes.ts";
import { Expressions, type Frame, literal, nameOf } from "./expressions.ts";
import { parse } from "./parser.ts";

export { runtime } from "./runtime.ts";

/**
 * Translates Handlebars into the syntax tree of Go templates. Running that tree, instead of Handlebars' generated
 * JavaScript, gives both engines the same reads, limits and errors, and keeps JavaScript objects out of reach.
 */
export function parseHandlebars(bytes: string, delimiters?: readonly [string, string], spend?: Meter): Tree {
  const { program, offsetOf } = parse(bytes, delimiters, spend);
  return new Translator(new Expressions(offsetOf)).translate(program);
}

const ROOT: Frame = { context: DOT, names: new Map() };

class Translator {
  readonly #expressions: Expressions;
  readonly #templates = new Map<string, Body>();
  readonly #partialUses = new Map<string, hbs.AST.Node>();
  #depth = 0;

  constructor(expressions: Expressions) {
    this.#expressions = expressions;
  }

  translate(program: hbs.AST.Program): Tree {
    this.#templates.set("", this.#body(program, ROOT));
    for (const [name, use] of this.#partialUses) {
      if (name && this.#templates.has(fromText(name))) continue;
      throw this.#expressions.refuse(
        use,
        `No partial is named ${quoted(name)}.`,
        'Define it with {{#*inline "NAME"}}.',
      );
    }
    return { templates: this.#templates, functionUses: this.#expressions.functionUses };
  }

  #body(program: hbs.AST.Program | undefined, frame: Frame): Body {
    if (!program) return NOTHING;
    checkLimit("nesting", this.#depth++);
    const body = program.body.map((node) => this.#statement(node, frame)).filter(Boolean);
    this.#depth--;
    return compact(body);
  }

  #statement(node: hbs.AST.Statement, frame: Frame): Statement {
    const expressions = this.#expressions;
    switch (node.type) {
      case "ContentStatement":
        return fromText((node as hbs.AST.ContentStatement).value);
      case "CommentStatement":
        return "";
      case "MustacheStatement": {
        const at = expressions.at(node);
        const value = expressions.ofTag(node as hbs.AST.MustacheStatement, frame);
        return { kind: "print", at, value: expressions.call("the tag", [value]) };
      }
      case "BlockStatement":
        return this.#block(node as hbs.AST.BlockStatement, frame);
      case "PartialStatement":
        return this.#partial(node as hbs.AST.PartialStatement, frame);
      default:
        return this.#inlinePartial(node as hbs.AST.DecoratorBlock);
    }
  }

  #block(block: hbs.AST.BlockStatement, frame: Frame): Statement {
    const expressions = this.#expressions;
    const name = nameOf(block);
    if (!["if", "unless", "with", "each"].includes(name)) {
      return this.#loop(block, frame, expressions.call("the block", [expressions.ofTag(block, frame), frame.context]));
    }
    const [param, ...more] = block.params;
    const options = block.hash?.pairs ?? [];
    if (!param || more.length > 0 || options.some(({ key }) => key !== "includeZero")) {
      throw expressions.refuse(block, `#${name} takes one argument.`, `Put a call in parentheses: {{#${name} (f a)}}.`);
    }
    const value = expressions.of(param, frame);
    if (name === "each") return this.#loop(block, frame, expressions.call("the each", [value]));
    if (name === "with") return this.#with(block, frame, value);
    return this.#condition(block, frame, value);
  }

  #condition(block: hbs.AST.BlockStatement, frame: Frame, value: Expression): Statement {
    const expressions = this.#expressions;
    const at = expressions.at(block);
    const name = nameOf(block);
    const includeZero = block.hash?.pairs.map((option) => expressions.of(option.value, frame)) ?? [];
    const [yes, no] = [this.#body(block.program, frame), this.#body(block.inverse, frame)];
    const branch = {
      at,
      value: expressions.call("is truthy", [value, ...includeZero]),
      body: name === "if" ? yes : no,
    };
    return { kind: "if", at, branches: [branch], otherwise: name === "if" ? no : yes };
  }

  /** Makes a variable that is unique to this nesting depth, and the expression that sets it to `value`. */
  #bind(value: Expression): [variable: Expression, binding: Expression] {
    const name = `$${this.#depth}`;
    return [
      { kind: "variable", name },
      { kind: "binding", names: [name], assigns: false, value },
    ];
  }

  #with(block: hbs.AST.BlockStatement, frame: Frame, value: Expression): Statement {
    const at = this.#expressions.at(block);
    const [context, binding] = this.#bind(value);
    const body = this.#body(block.program, inside(block, frame, [context], frame.iteration));
    const branch = { at, value: this.#expressions.call("is present", [binding]), body };
    return { kind: "if", at, branches: [branch], otherwise: this.#body(block.inverse, frame) };
  }

  #loop(block: hbs.AST.BlockStatement, frame: Frame, iterations: Expression): Statement {
    const at = this.#expressions.at(block);
    const [iteration, value] = this.#bind(iterations);
    const values = ["this", "key"].map((part) => this.#expressions.iterationField(iteration, part));
    // A helper used as a block, such as `{{#eq a b}}`, leaves `@index` to the `each` around it.
    const counts = nameOf(block) === "each" || block.params.length === 0 || !frame.iteration;
    const body = this.#body(block.program, inside(block, frame, values, counts ? iteration : frame.iteration));
    return { kind: "range", at, value, body, otherwise: this.#body(block.inverse, frame) };
  }

  #partial(node: hbs.AST.PartialStatement, frame: Frame): Statement {
    const expressions = this.#expressions;
    const at = expressions.at(node);
    if (node.name.type === "SubExpression" || node.params.length > 1) {
      throw expressions.refuse(
        node,
        "A partial takes a fixed name and one value.",
        "Choose between partials with #if.",
      );
    }
    const name = String((node.name as hbs.AST.PathExpression).original);
    this.#partialUses.set(name, node);
    const given = node.params[0] ? expressions.of(node.params[0], frame) : frame.context;
    const pairs = node.hash?.pairs.flatMap(({ key, value }) => [literal(key), expressions.of(value, frame)]);
    const context = pairs ? expressions.call("the partial", [given, ...pairs]) : given;
    if (!node.indent) return { kind: "template", at, name: fromText(name), value: context };
    const output = expressions.call("executeTemplate", [literal(name), context]);
    return { kind: "print", at, value: expressions.call("the indent", [literal(node.indent), output]) };
  }

  #inlinePartial(node: hbs.AST.DecoratorBlock): Statement {
    const inline = (node.type as string) === "DecoratorBlock" && nameOf(node) === "inline";
    const name = inline ? (node.params[0] as hbs.AST.StringLiteral | undefined)?.value : undefined;
    if (typeof name !== "string" || !name || this.#templates.has(fromText(name))) {
      const remedy = 'Define each partial once with {{#*inline "NAME"}}, and use it with {{> NAME}}.';
      throw this.#expressions.refuse(node, "Mimir has no such decorator or partial block.", remedy);
    }
    this.#templates.set(fromText(name), this.#body(node.program, ROOT));
    return "";
  }
}

/** The frame inside a block. `values` are bound to its `as |a b|` parameters, and the first is also `this`. */
function inside(block: hbs.AST.BlockStatement, outer: Frame, values: Expression[], iteration?: Expression): Frame {
  const names = new Map(outer.names);
  values.forEach((value, index) => {
    const name = block.program?.blockParams?.[index];
    if (name) names.set(name, value);
  });
  return { context: values[0] as Expression, outer, iteration, names };
}
