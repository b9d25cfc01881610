import { childrenOf, type Expression, type Node, type Statement } from "../tree.ts";
import { PENDING } from "../values/value.ts";
import type { Program, Run } from "./run.ts";

// Code that depends on a pending secret is skipped, so that the pass can go on and find more requests. Whatever that
// code could have changed becomes pending too, so that no later request rests on a guess.

type Code = readonly (Statement | Expression | undefined)[];

interface Effects {
  assigned: Set<string>;
  declared: Set<string>;
  writes: boolean;
  stops: boolean;
  breaks: boolean;
  continues: boolean;
}

/** Ends a pass early, where skipped code might stop the render: requests beyond that point may never be needed. */
export class AbandonPass extends Error {}

const WRITING_METHODS = new Set(["Set", "SetX", "MapSet", "MapSetX"]);
const known = new WeakMap<object, Effects>();

export function writesState(method: string | undefined): boolean {
  return WRITING_METHODS.has(method ?? "");
}

/** Skips code that has a scope of its own. Its effects are worked out once, and cached under `key`. */
export function skip(run: Run, key: object, code: () => Code): Effects {
  const effects = effectsOf(run.program, key, code);
  run.gaps++;
  run.budget.spend(effects.assigned.size);
  if (effects.stops) throw new AbandonPass();
  run.stateUnknown ||= effects.writes;
  for (const name of effects.assigned) {
    if (run.scope.has(name)) run.scope.assign(name, { value: PENDING, sensitive: true });
  }
  return effects;
}

/** Skips a call's arguments. Unlike a block's, variables declared in them stay in scope afterwards. */
export function skipArguments(run: Run, args: readonly Expression[]): void {
  // A skipped declaration may shadow another variable, so no later use of its name could be trusted.
  if (skip(run, args, () => args).declared.size > 0) throw new AbandonPass();
}

/** Skips an `executeTemplate` whose arguments are pending, assuming that it may run any template. */
export function skipAnyTemplate(run: Run): void {
  const { writes, stops } = effectsOfTemplates(run.program);
  if (stops) throw new AbandonPass();
  run.stateUnknown ||= writes;
}

function none(): Effects {
  return { assigned: new Set(), declared: new Set(), writes: false, stops: false, breaks: false, continues: false };
}

function effectsOf(program: Program, key: object, code: () => Code): Effects {
  let effects = known.get(key);
  if (!effects) {
    effects = none();
    // Cached before it is filled in, so that a template that calls itself does not recurse for ever.
    known.set(key, effects);
    gather(program, code(), effects, false);
  }
  return effects;
}

function effectsOfTemplates(program: Program): Effects {
  return effectsOf(program, program, () => [...program.templates].flatMap(([, body]) => body));
}

function gather(program: Program, code: Code, effects: Effects, inLoop: boolean): void {
  for (const node of code) {
    if (typeof node !== "object") continue;
    noteState(program, node, effects);
    if (!inLoop) noteJump(node, effects);
    if (node.kind === "range") {
      gather(program, node.body, effects, true);
      gather(program, [node.value, ...node.otherwise], effects, inLoop);
    } else gather(program, childrenOf(node), effects, inLoop);
  }
}

function noteJump({ kind }: Node, effects: Effects): void {
  effects.breaks ||= kind === "break";
  effects.continues ||= kind === "continue";
}

function noteState(program: Program, node: Node, effects: Effects): void {
  if (node.kind === "binding") for (const name of node.names) effects[node.assigns ? "assigned" : "declared"].add(name);
  if (node.kind === "field") effects.writes ||= writesState(node.names.at(-1));
  const name = node.kind === "call" ? node.name : "";
  const state = program.functions.get(name)?.state;
  const called = node.kind === "template" || name === "executeTemplate" ? effectsOfTemplates(program) : undefined;
  effects.writes ||= state === "writes" || called?.writes === true;
  effects.stops ||= state === "stops" || called?.stops === true;
}
