import { nearest, quoted } from "../../base/words.ts";
import { typeFailure } from "../failure.ts";
import { showResult } from "../format/print.ts";
import { checkLimit } from "../limits.ts";
import {
  type Action,
  type Body,
  type Conditional,
  childrenOf,
  type Expression,
  type Range,
  type Statement,
} from "../tree.ts";
import { toText } from "../values/bytes.ts";
import {
  Channel,
  Dict,
  int64,
  integerOf,
  isNil,
  isTrue,
  List,
  type Missing,
  PENDING,
  SizedInt,
  typeName,
  type Value,
} from "../values/value.ts";
import { evaluate, evaluateSlot } from "./expressions.ts";
import { noValue } from "./fields.ts";
import type { Run } from "./run.ts";
import { Scope, type Slot } from "./scope.ts";
import { skip } from "./skipping.ts";

/** How a body ended early. `unsure` is a break or continue that depends on a pending answer. */
type Exit = "break" | "continue" | "unsure" | undefined;

/** Runs a named template. `sensitiveName` keeps the name out of errors. */
export function runTemplate(run: Run, name: string, dot: Slot, sensitiveName = false): void {
  const { templates } = run.program;
  const body = templates.get(name);
  if (!body) {
    const similar = sensitiveName ? undefined : nearest(name, [...templates.keys()].slice(0, 1000));
    throw typeFailure(
      `No template is named ${sensitiveName ? "by this value" : quoted(toText(name))}.`,
      similar ? `Did you mean ${quoted(toText(similar))}?` : "Define it in the same file.",
    );
  }
  checkLimit("calls", run.callers.length);
  const { at } = run;
  run.callers.push(run.scope);
  run.scope = new Scope(dot);
  runBody(run, body);
  run.scope = run.callers.pop() as Scope;
  run.at = at;
}

function runBody(run: Run, body: Body): Exit {
  for (const statement of body) {
    const exit = runStatement(run, statement);
    if (exit) return exit;
  }
  return undefined;
}

function runStatement(run: Run, statement: Statement): Exit {
  run.budget.spend(1);
  if (typeof statement === "string") {
    run.output.add(statement);
    return undefined;
  }
  run.at = statement.at;
  const { kind } = statement;
  if (kind === "print") print(run, statement);
  else if (kind === "evaluate") evaluate(run, statement.value);
  else if (kind === "template") {
    const dot = statement.value ? evaluateSlot(run, statement.value) : { value: null, sensitive: false };
    runTemplate(run, statement.name, dot);
  } else if (kind === "break" || kind === "continue") return kind;
  else {
    const mark = run.scope.mark();
    const exit = kind === "range" ? runRange(run, statement) : runConditional(run, statement as Conditional);
    run.scope.unwind(mark);
    return exit;
  }
  return undefined;
}

function print(run: Run, action: Action): void {
  const value = evaluate(run, action.value);
  if (value === PENDING) run.gaps++;
  else run.output.add(isNil(value) ? printNil(run, value) : showResult(value));
}

export function printNil(run: Run, value: Missing | null): string {
  (value ?? noValue(run)).report();
  return "<no value>";
}

function skipBlock(run: Run, block: Conditional | Range, mark: number): Exit {
  // Drop the block's own variables first: they may shadow an outer variable that the skipped code assigns.
  run.scope.unwind(mark);
  const { breaks, continues } = skip(run, block, () => (block.kind === "range" ? [block] : childrenOf(block)));
  return breaks || continues ? "unsure" : undefined;
}

function runConditional(run: Run, conditional: Conditional): Exit {
  const mark = run.scope.mark();
  for (const branch of conditional.branches) {
    run.at = branch.at;
    const slot = evaluateSlot(run, branch.value);
    if (slot.value === PENDING) return skipBlock(run, conditional, mark);
    if (!isTrue(slot.value)) continue;
    if (conditional.kind === "with") run.scope.declare(".", slot);
    return runBody(run, branch.body);
  }
  return runBody(run, conditional.otherwise);
}

function runRange(run: Run, range: Range): Exit {
  const mark = run.scope.mark();
  const { value, sensitive } = evaluateSlot(run, range.value);
  // Ranging over a `loop` result consumes it, so once code has been skipped, what a stored one has left is unknown.
  const usedUp = value instanceof Channel && run.gaps > 0 && !callsLoop(range.value);
  if (value === PENDING || usedUp) return skipBlock(run, range, mark);
  run.inUse.push([value]);
  const ran = iterate(run, range, value, sensitive);
  run.inUse.pop();
  if (ran) return undefined;
  // In Go a break in the else part ends only this range.
  const exit = runBody(run, range.otherwise);
  return exit === "break" ? undefined : exit;
}

function callsLoop(expression: Expression): boolean {
  if (expression.kind === "binding" || expression.kind === "group") return callsLoop(expression.value);
  return expression.kind === "call" && expression.name === "loop";
}

function iterate(run: Run, range: Range, collection: Value, sensitive: boolean): boolean {
  const names = range.value.kind === "binding" ? range.value.names : [];
  let ran = false;
  for (const [key, item] of entriesOf(collection, names.length)) {
    ran = true;
    run.budget.spend(2);
    const slot: Slot = { value: item, sensitive, element: true };
    if (names.length > 1) run.scope.assign(names[0] as string, { value: key, sensitive });
    if (names.length > 0) run.scope.assign(names.at(-1) as string, slot);
    if (!runIteration(run, range, slot)) break;
  }
  return ran;
}

/** Runs the loop's body once. Returns false after a break, including one that skipped code might have made. */
function runIteration(run: Run, range: Range, dot: Slot): boolean {
  const mark = run.scope.mark();
  run.scope.declare(".", dot);
  const exit = runBody(run, range.body);
  run.scope.unwind(mark);
  run.at = range.at;
  if (exit !== "unsure") return exit !== "break";
  // Later iterations would assign the loop's own variables, so its header is skipped along with its body.
  const { breaks } = skip(run, range.body, () => [range.value, ...range.body]);
  return !breaks;
}

function* entriesOf(collection: Value, variables: number): Generator<[key: Value, item: Value]> {
  if (collection instanceof List) {
    for (const [index, item] of collection.items.entries()) yield [BigInt(index), item];
  } else if (collection instanceof Dict) {
    // Go copies the entries before the first turn, so the body may change the map.
    yield* collection.sortedKeys().map((key): [Value, Value] => [collection.keyAt(key), collection.at(key)]);
  } else if (collection instanceof Channel) {
    for (let index = 0n; collection.next < collection.stop; index++) yield [index, int64(collection.next++)];
  } else if (!isNil(collection)) yield* countTo(collection, variables);
}

function* countTo(limit: Value, variables: number): Generator<[key: Value, item: Value]> {
  const count = integerOf(limit);
  if (count === undefined) {
    throw typeFailure(`range cannot go over a value of type ${typeName(limit)}.`, "Give it a list, a map or an int.");
  }
  if (variables > 1) throw typeFailure("A range over an integer has one variable.", "Remove the other.");
  for (let index = 0n; index < count; index++) {
    yield [index, limit instanceof SizedInt ? new SizedInt(limit.type, index) : index];
  }
}
