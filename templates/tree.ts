import type { Value } from "./values/value.ts";

// The syntax tree of both engines. It is kept small, since a template may hold 250,000 actions: a pipeline is a
// chain of `piped` links, and only statements have a position.

export type Expression = Literal | Call | Field | Binding | Variable | Group | Invalid;

export interface Literal {
  kind: "literal";
  value: Value;
}

/** A variable. Go's dot, the current value, is the variable named ".". */
export interface Variable {
  kind: "variable";
  name: string;
}

export interface Arguments {
  args: readonly Expression[];
  /** The earlier stages of the pipeline: evaluated first, passed last. */
  piped: Expression | undefined;
}

export interface Call extends Arguments {
  kind: "call";
  name: string;
}

/** `base.a.b`, whose last name may be a method that takes arguments. */
export interface Field extends Arguments {
  kind: "field";
  base: Expression;
  names: readonly string[];
}

/** `$a := value`, or with `assigns`, `$a = value`. */
export interface Binding {
  kind: "binding";
  names: readonly string[];
  assigns: boolean;
  value: Expression;
}

/** Parentheses. */
interface Group {
  kind: "group";
  value: Expression;
}

/** A mistake that Go reports only if it is reached, so a template that works there may hold one. */
export interface Invalid {
  kind: "invalid";
  reason: string;
  remedy: string;
}

/** A string is literal text, which is copied to the output. */
export type Statement = string | Action | Conditional | Range | Invocation | Jump;
export type Body = readonly Statement[];

export interface Action {
  kind: "print" | "evaluate";
  at: number;
  value: Expression;
}

export interface Branch {
  at: number;
  value: Expression;
  body: Body;
}

/** An `if` or `with`, with its `else` chain. The first true branch runs; `with` also sets dot to its value. */
export interface Conditional {
  kind: "if" | "with";
  at: number;
  branches: readonly Branch[];
  otherwise: Body;
}

export interface Range extends Branch {
  kind: "range";
  otherwise: Body;
}

interface Invocation {
  kind: "template";
  at: number;
  name: string;
  value: Expression | undefined;
}

interface Jump {
  kind: "break" | "continue";
  at: number;
}

export type Node = Exclude<Statement, string> | Expression;

export interface Tree {
  /** The bodies of the defined templates, by name. The file's own body has the empty name. */
  templates: Map<string, Body>;
  /** Each function that is called, and where it first appears. */
  functionUses: Map<string, number>;
}

export const DOT: Variable = { kind: "variable", name: "." };
export const NOTHING: readonly never[] = [];

/** Copies an array to drop the spare capacity that V8 keeps as it grows, which adds up in a large tree. */
export function compact<T>(items: T[]): readonly T[] {
  return items.length > 0 ? items.slice() : NOTHING;
}

export function childrenOf(node: Node): readonly (Statement | Expression | undefined)[] {
  switch (node.kind) {
    case "if":
    case "with":
      return [...node.branches.flatMap((branch) => [branch.value, ...branch.body]), ...node.otherwise];
    case "range":
      return [node.value, ...node.body, ...node.otherwise];
    case "call":
      return [node.piped, ...node.args];
    case "field":
      return [node.piped, node.base, ...node.args];
    case "literal":
      return NOTHING;
    default:
      return "value" in node ? [node.value] : NOTHING;
  }
}

export function visit(nodes: ReturnType<typeof childrenOf>, see: (node: Node) => void): void {
  for (const node of nodes) {
    if (typeof node !== "object") continue;
    see(node);
    visit(childrenOf(node), see);
  }
}
