import { BadCall, failure, typeFailure } from "../failure.ts";
import { type Arguments, type Binding, type Call, type Expression, type Field, NOTHING } from "../tree.ts";
import { LONG_STRING, ownCopy, toText } from "../values/bytes.ts";
import {
  ANY,
  Dict,
  isNil,
  isTrue,
  List,
  Missing,
  type Outcome,
  PENDING,
  Struct,
  stringOf,
  type TemplateFunction,
  type Value,
} from "../values/value.ts";
import { checkCount, convertArguments } from "./arguments.ts";
import { fieldOf, methodOf, noValue } from "./fields.ts";
import type { Run } from "./run.ts";
import type { Slot } from "./scope.ts";
import { AbandonPass, skipAnyTemplate, skipArguments, writesState } from "./skipping.ts";

export function evaluate(run: Run, expression: Expression): Outcome {
  run.budget.spend(1);
  switch (expression.kind) {
    case "literal":
      return expression.value;
    case "variable":
      return read(run, run.scope.get(expression.name));
    case "group":
      return evaluate(run, expression.value);
    case "binding":
      return bind(run, expression);
    case "field":
      return walkFields(run, expression);
    case "call":
      return call(run, expression);
    case "invalid":
      throw typeFailure(expression.reason, expression.remedy);
  }
}

/** Evaluates an expression, and notes whether a secret went into its value. */
export function evaluateSlot(run: Run, expression: Expression): Slot {
  const before = run.secretTouches;
  const value = evaluate(run, expression);
  return { value, sensitive: run.secretTouches !== before };
}

function canChange(value: Outcome): boolean {
  return value instanceof Dict || value instanceof Struct || (value instanceof List && value.itemType.endsWith(ANY));
}

function read(run: Run, { value, sensitive }: Slot): Outcome {
  if (sensitive || (run.stateSensitive && canChange(value))) run.secretTouches++;
  return run.stateUnknown && canChange(value) ? PENDING : value;
}

function bind(run: Run, { names, assigns, value }: Binding): Outcome {
  const slot = evaluateSlot(run, value);
  for (const name of names) {
    if (assigns) run.scope.assign(name, slot);
    else run.scope.declare(name, slot);
  }
  return slot.value;
}

function evaluatePiped(run: Run, { piped }: Arguments): Slot | undefined {
  return piped && evaluateSlot(run, piped);
}

function walkFields(run: Run, field: Field): Outcome {
  const { base, names } = field;
  const piped = evaluatePiped(run, field);
  let value = evaluate(run, base);
  if (value !== PENDING && isNil(value) && !(base.kind === "variable" && run.scope.get(base.name).element)) {
    return value ?? noValue(run);
  }
  for (let index = 0; index < names.length && value !== PENDING; index++) {
    const name = names[index] as string;
    const last = index === names.length - 1;
    value = member(run, value, last ? { name, args: field.args, piped } : { name, args: NOTHING });
    if (last) return value;
  }
  if (field.args.length > 0) skipArguments(run, field.args);
  run.stateUnknown ||= writesState(names.at(-1));
  return PENDING;
}

interface Site {
  name: string;
  args: readonly Expression[];
  piped?: Slot;
}

function member(run: Run, receiver: Value, site: Site): Outcome {
  if (receiver instanceof Missing) throw receiver.explain();
  const method = methodOf(receiver, site.name);
  if (method) return invoke(run, method, site);
  const value = fieldOf(run, receiver, site.name);
  if (site.args.length === 0 && !site.piped) return value;
  throw typeFailure(`.${toText(site.name)} is not a function, but is given arguments.`, "Put a function first.");
}

function call(run: Run, expression: Call): Outcome {
  const { name, args } = expression;
  const site = { name, args, piped: evaluatePiped(run, expression) };
  const callee = run.program.functions.get(name) as TemplateFunction;
  return name === "and" || name === "or" ? shortCircuit(run, callee, site) : invoke(run, callee, site);
}

function shortCircuit(run: Run, callee: TemplateFunction, { name, args, piped }: Site): Outcome {
  checkCount(name, callee, args.length + (piped ? 1 : 0));
  let value: Outcome = null;
  for (const argument of args) {
    value = evaluate(run, argument);
    if (value === PENDING) skipArguments(run, args);
    if (value === PENDING || isTrue(value) === (name === "or")) return value;
  }
  return piped ? piped.value : value;
}

function invoke(run: Run, callee: TemplateFunction, site: Site): Outcome {
  checkCount(site.name, callee, site.args.length + (site.piped ? 1 : 0));
  const values: Outcome[] = [];
  const sensitive: boolean[] = [];
  run.inUse.push(values, [site.piped?.value]);
  for (let position = 0; position <= site.args.length; position++) {
    const argument = site.args[position];
    const slot = argument ? evaluateSlot(run, argument) : site.piped;
    if (!slot) break;
    values.push(slot.value);
    sensitive.push(slot.sensitive);
  }
  followSecrets(run, callee, sensitive);
  // If skipped code may have changed a map, a call that takes a map or uses such state must wait for a later pass.
  const stale = run.stateUnknown && (callee.state !== undefined || values.some(canChange));
  const result =
    stale || values.includes(PENDING)
      ? postpone(run, callee, site.name)
      : apply(run, callee, site, { values: values as Value[], sensitive });
  run.inUse.length -= 2;
  return result;
}

function followSecrets(run: Run, callee: TemplateFunction, sensitive: boolean[]): void {
  if (callee.sensitive || (callee.state === "reads" && run.stateSensitive)) run.secretTouches++;
  if (callee.state === "writes") run.stateSensitive ||= sensitive.includes(true);
}

function postpone(run: Run, { state }: TemplateFunction, name: string): typeof PENDING {
  if (state === "stops") throw new AbandonPass();
  if (name === "executeTemplate") skipAnyTemplate(run);
  run.stateUnknown ||= state === "writes";
  return PENDING;
}

function apply(
  run: Run,
  callee: TemplateFunction,
  site: Site,
  given: { values: Value[]; sensitive: boolean[] },
): Outcome {
  const { values, sensitive } = given;
  const { name } = site;
  const args = convertArguments(callee, values, { name, args: site.args, strictTypes: run.program.strictTypes });
  const bytes = values.reduce((sum: number, value) => sum + (stringOf(value)?.length ?? 0), 0);
  run.budget.spendBytes(bytes);
  try {
    const result = callee.call(...args, { run, sensitive });
    if (result === PENDING || values.includes(result)) return result;
    run.budget.made(result, bytes);
    return typeof result === "string" && bytes > LONG_STRING + 2 * result.length ? ownCopy(result) : result;
  } catch (error) {
    throw error instanceof BadCall ? failure("MIMIR_TEMPLATE_CALL", `${name} ${error.message}.`, error.remedy) : error;
  }
}
