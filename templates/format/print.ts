import { JsonNumber } from "../../base/json.ts";
import { typeFailure } from "../failure.ts";
import { checkLimit } from "../limits.ts";
import type { Budget } from "../run/budget.ts";
import { Builder } from "../values/builder.ts";
import {
  ANY,
  Complex,
  Dict,
  isNil,
  List,
  type Missing,
  Opaque,
  SizedInt,
  Struct,
  stringOf,
  typeName,
  type Value,
} from "../values/value.ts";
import { type Directive, formatInteger, formatReal, formatString, isFloatVerb, pad } from "./scalars.ts";

/** Writes one value as Go's fmt does under one directive. */
export class Printer {
  readonly #out: Builder;
  readonly #directive: Directive;

  constructor(out: Builder, directive: Directive) {
    this.#out = out;
    this.#directive = directive;
  }

  print(value: Value, depth = 0): void {
    checkLimit("nesting", depth);
    const { verb } = this.#directive;
    if (isNil(value)) this.#nil(value, depth);
    else if (verb === "T") this.#out.add(formatString(typeName(value), { ...this.#directive, verb: "s" }) as string);
    else if (verb === "w" || verb === "p") this.#badVerb(value, depth);
    else if (value instanceof List) this.#list(value, depth);
    else if (value instanceof Dict) this.#dict(value, depth);
    else if (value instanceof Struct) this.#struct(value, depth);
    else {
      const printed = scalar(value, this.#directive);
      if (printed === undefined) this.#badVerb(value, depth);
      else this.#out.add(printed);
    }
  }

  #nil(value: Missing | null, depth: number): void {
    const { verb, goSyntax } = this.#directive;
    if (verb !== "T") value?.report();
    if (depth > 0) this.#out.add(goSyntax ? `${ANY}(nil)` : "<nil>");
    else this.#out.add(verb === "v" || verb === "T" ? pad("<nil>", this.#directive) : `%!${verb}(<nil>)`);
  }

  #badVerb(value: Value, depth: number): void {
    this.#out.add(`%!${this.#directive.verb}(${typeName(value)}=`);
    new Printer(this.#out, { ...this.#directive, verb: "v" }).print(value, depth);
    this.#out.add(")");
  }

  #each<T>(items: Iterable<T>, [open, close]: [string, string], print: (item: T) => void): void {
    this.#out.add(open);
    let separator = "";
    for (const item of items) {
      this.#out.add(separator);
      print(item);
      separator = this.#directive.goSyntax ? ", " : " ";
    }
    this.#out.add(close);
  }

  #list(list: List, depth: number): void {
    const typed: [string, string] = list.isNil ? [typeName(list), "(nil)"] : [`${typeName(list)}{`, "}"];
    this.#each(list.items, this.#directive.goSyntax ? typed : ["[", "]"], (item) => this.print(item, depth + 1));
  }

  #dict(dict: Dict, depth: number): void {
    this.#each(dict.sortedKeys(), this.#directive.goSyntax ? [`${typeName(dict)}{`, "}"] : ["map[", "]"], (key) => {
      this.print(dict.keyAt(key), depth + 1);
      this.#out.add(":");
      this.print(dict.at(key), depth + 1);
    });
  }

  #struct({ type, fields }: Struct, depth: number): void {
    const { goSyntax, fieldNames, verb } = this.#directive;
    if (!fields) {
      const plain = verb === "v" ? pad("<nil>", this.#directive) : formatInteger(0n, this.#directive);
      this.#out.add(goSyntax ? `(${type})(nil)` : (plain ?? `%!${verb}(${type}=<nil>)`));
      return;
    }
    const open = `${type[0] === "*" ? "&" : ""}${goSyntax ? type.replace("*", "") : ""}{`;
    this.#each(fields, [open, "}"], ([name, field]) => {
      if (goSyntax || fieldNames) this.#out.add(`${name}:`);
      this.print(field, depth + 1);
    });
  }
}

function scalar(value: Value, directive: Directive): string | undefined {
  const { verb } = directive;
  if (typeof value === "string") return formatString(value, directive);
  if (value instanceof JsonNumber) return formatString(value.text, directive);
  if (typeof value === "bigint") return formatInteger(value, directive);
  if (typeof value === "number") return formatReal(value, directive);
  if (typeof value === "boolean") return verb === "v" || verb === "t" ? pad(String(value), directive) : undefined;
  if (value instanceof SizedInt) return sizedInteger(value, directive);
  if (value instanceof Opaque) return opaque(value, directive);
  if (value instanceof Complex) return complex(value, directive);
  throw typeFailure("The result of loop cannot be printed.", "Use it with range.");
}

function opaque({ text, content }: Opaque, directive: Directive): string | undefined {
  if ("vsqxX".includes(directive.verb)) return formatString(text(), directive);
  return typeof content === "bigint" ? formatInteger(content, directive) : undefined;
}

function sizedInteger({ type, value }: SizedInt, directive: Directive): string | undefined {
  const asHex = directive.goSyntax && directive.verb === "v" && type !== "int64";
  return formatInteger(value, asHex ? { ...directive, verb: "x", sharp: true } : directive);
}

function complex({ real, imaginary }: Complex, directive: Directive): string | undefined {
  if (!isFloatVerb(directive.verb)) return undefined;
  return `(${formatReal(real, directive)}${formatReal(imaginary, { ...directive, plus: true })}i)`;
}

/** Formats a value as Go's `%v` does. */
export function show(value: Value): string {
  if (typeof value === "string") return value;
  if (typeof value === "bigint") return String(value);
  const out = new Builder();
  new Printer(out, { verb: "v" }).print(value);
  return out.toString();
}

/** `show` for each value. A list can repeat one large value, so the string limit applies to the new text in total. */
export function showEach(values: readonly Value[], budget?: Budget): string[] {
  let made = 0;
  const all = values.map((value) => {
    const shown = show(value);
    if (shown !== value) made += shown.length;
    checkLimit("stringBytes", made);
    return shown;
  });
  budget?.grew(made);
  return all;
}

/** Formats the result of a `{{ }}` action: like `%v`, but a pointer prints as what it points to. */
export function showResult(value: Value): string {
  return value instanceof Struct ? show(value).replace(/^&/, "") : show(value);
}

/** Go's `print`: a space goes between two values when neither is a string. */
export function showAll(values: readonly Value[], prepare = (value: Value) => value): string {
  const out = new Builder();
  let afterString = true;
  for (const given of values) {
    const value = prepare(given);
    const isString = stringOf(value) !== undefined;
    out.add(afterString || isString ? show(value) : ` ${show(value)}`);
    afterString = isString;
  }
  return out.toString();
}
