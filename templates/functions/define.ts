import { BadCall } from "../failure.ts";
import type { Run } from "../run/run.ts";
import type { Dict, List, Outcome, TemplateFunction, Value } from "../values/value.ts";
import type { Parameter, Signature, Traits } from "./signature.ts";

/** For each kind of parameter in a signature, the JavaScript type that the function receives. */
interface Parameters {
  string: string;
  bool: boolean;
  int: number;
  float: number;
  /** `map[string]interface {}` */
  dict: Dict;
  /** `[]interface {}` */
  list: List;
  /** `[]string` */
  strings: readonly string[];
  /** Any value. A missing key fails the render. */
  any: Value;
  /** Any value, for functions that only test or carry it: a missing key is let through. */
  optional: Value;
}

type Received<P> = P extends `...${infer Rest extends Parameter}` ? Parameters[Rest][] : Parameters[P & Parameter];
type Arguments<S extends Signature> = { -readonly [Position in keyof S]: Received<S[Position]> };

/** Passed to every function, after its own arguments. */
export interface CallContext {
  run: Run;
  /** For each argument, whether it may be derived from a secret, and so may not be named in an error. */
  sensitive: readonly boolean[];
}

export type Library = Record<string, TemplateFunction>;

export function define<const S extends Signature>(
  signature: S,
  call: (...args: [...Arguments<S>, CallContext]) => Outcome,
  traits?: Traits,
): TemplateFunction {
  return { signature, call: call as TemplateFunction["call"], ...traits };
}

/** Copies a library under prefixed names: with `must`, `first` becomes `mustFirst`. */
export function withPrefix(prefix: string, library: Library): Library {
  const rename = (name: string) => prefix + name.charAt(0).toUpperCase() + name.slice(1);
  return Object.fromEntries(Object.entries(library).map(([name, definition]) => [rename(name), definition]));
}

/** Fails the call if a parser gave undefined. The error says what was expected, never the text, which may be secret. */
export function required<T>(parsed: T | undefined, expected: string): T {
  if (parsed === undefined)
    throw new BadCall(`is given text that is not ${expected}`, "Check the value at its source.");
  return parsed;
}

export function nonZero(divisor: bigint): bigint {
  if (divisor === 0n) throw new BadCall("is asked to divide by zero", "Test the divisor first.");
  return divisor;
}
