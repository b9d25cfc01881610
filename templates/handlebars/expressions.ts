import { quoted } from "../../base/words.ts";
import { type Failure, syntaxFailure } from "../failure.ts";
import { checkLimit } from "../limits.ts";
import { type Expression, NOTHING } from "../tree.ts";
import { fromText } from "../values/bytes.ts";
import type { Value } from "../values/value.ts";
import type { Parsed } from "./parser.ts";
import { ITERATION_FIELDS } from "./runtime.ts";

export type Tag = hbs.AST.MustacheStatement | hbs.AST.BlockStatement | hbs.AST.SubExpression;

/** What names mean inside one block. */
export interface Frame {
  context: Expression;
  outer?: Frame;
  /** The variable that holds the current iteration of the nearest `each`. */
  iteration?: Expression;
  /** Block parameters, as in `as |value key|`. */
  names: ReadonlyMap<string, Expression>;
}

const TAKE_NAMED_ARGUMENTS = ["secret", "pkiCert"];
// Helpers that are called even with no arguments. Any other bare name is a key, so `{{title}}` needs no `this.`.
const NEED_NO_ARGUMENTS = ["timestamp", "uuidv4", "sprig_uuidv4"];

export function literal(value: Value): Expression {
  return { kind: "literal", value: typeof value === "string" ? fromText(value) : value };
}

/** Translates Handlebars expressions into the syntax tree that both engines share. */
export class Expressions {
  readonly functionUses = new Map<string, number>();
  readonly #offsetOf: Parsed["offsetOf"];

  constructor(offsetOf: Parsed["offsetOf"]) {
    this.#offsetOf = offsetOf;
  }

  at({ loc }: hbs.AST.Node): number {
    return this.#offsetOf(loc.start);
  }

  refuse(node: hbs.AST.Node, reason: string, remedy: string): Failure {
    return syntaxFailure(this.at(node), reason, remedy);
  }

  call(name: string, args: Expression[], at = 0): Expression {
    if (!this.functionUses.has(name)) this.functionUses.set(name, at);
    return { kind: "call", name, args: args.length > 0 ? args : NOTHING, piped: undefined };
  }

  iterationField(iteration: Expression, part: string): Expression {
    return this.call("index", [iteration, literal(BigInt(ITERATION_FIELDS.indexOf(part)))]);
  }

  /** A helper's result, or the value that the tag names. */
  ofTag(tag: Tag, frame: Frame, depth = 0): Expression {
    checkLimit("nesting", depth);
    const name = nameOf(tag);
    const pairs = tag.hash?.pairs ?? [];
    const alone = tag.type !== "SubExpression" && tag.params.length === 0 && pairs.length === 0;
    if (alone && (frame.names.has(name) || !NEED_NO_ARGUMENTS.includes(name))) {
      if (tag.path.type === "PathExpression") return this.#path(tag.path as hbs.AST.PathExpression, frame);
      return this.call("lookup", [frame.context, literal(name)]);
    }
    if (pairs[0] && !TAKE_NAMED_ARGUMENTS.includes(name)) {
      throw this.refuse(pairs[0], `${quoted(name)} takes no named arguments.`, "Give them in order, without names.");
    }
    if (/\s/.test(name)) throw this.refuse(tag, `${quoted(name)} is not a helper's name.`, "Remove its quotes.");
    const at = this.at(tag.path);
    const named = pairs.map(({ key, value }) =>
      this.call("the argument", [literal(key), this.of(value, frame, depth)]),
    );
    return this.call(fromText(name), [...tag.params.map((param) => this.of(param, frame, depth)), ...named], at);
  }

  of(node: hbs.AST.Expression, frame: Frame, depth = 0): Expression {
    if (node.type === "SubExpression") return this.ofTag(node as hbs.AST.SubExpression, frame, depth + 1);
    if (node.type === "PathExpression") return this.#path(node as hbs.AST.PathExpression, frame);
    const { value = null } = node as { value?: string | number | boolean | null };
    return literal(Number.isSafeInteger(value) ? BigInt(value as number) : value);
  }

  #path(path: hbs.AST.PathExpression, frame: Frame): Expression {
    checkLimit("nesting", path.parts.length);
    if (/^[“”‘’]/.test(path.original)) {
      throw this.refuse(path, "A curly quote does not start a string.", 'Replace it with a straight double quote (").');
    }
    const [start, parts] = this.#start(path, frame);
    return parts.reduce((value, part) => this.call("lookup", [value, literal(part)]), start);
  }

  #start(path: hbs.AST.PathExpression, frame: Frame): [Expression, string[]] {
    const [head = "", ...rest] = path.parts;
    const named = path.data || /^(?:\.|this\b)/.test(path.original) ? undefined : frame.names.get(head);
    if (named) return [named, rest];
    let scope: Frame | undefined = frame;
    for (let up = 0; up < path.depth; up++) scope = scope?.outer;
    if (!path.data) return [scope?.context ?? literal(null), path.parts];
    if (scope?.iteration && ITERATION_FIELDS.indexOf(head) > 0)
      return [this.iterationField(scope.iteration, head), rest];
    throw this.refuse(path, `${quoted(path.original)} is not set here.`, "each sets @key, @index, @first and @last.");
  }
}

export function nameOf({ path }: Tag): string {
  return String((path as hbs.AST.PathExpression).original);
}
