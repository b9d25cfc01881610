import { JsonNumber } from "../../base/json.ts";
import { typeFailure } from "../failure.ts";
import { show, showEach } from "../format/print.ts";
import type { Parameter } from "../functions/signature.ts";
import type { Expression } from "../tree.ts";
import { readDecimal, readFloat } from "../values/numbers.ts";
import { ANY, Dict, List, Missing, SizedInt, type TemplateFunction, typeName, type Value } from "../values/value.ts";

const WANTED: Record<Exclude<Parameter, "any" | "optional">, [type: string, remedy: string]> = {
  string: ["string", "Convert it with print or toJSON."],
  bool: ["bool", "Convert it with parseBool, or compare it with eq."],
  int: ["int", "Convert it with sprig_int."],
  float: ["float64", "Convert it with sprig_float64."],
  dict: [`map[string]${ANY}`, "Pass a secret's data, or a map from parseJSON or sprig_dict."],
  list: [`[]${ANY}`, "Pass a list from parseJSON or sprig_list."],
  strings: ["[]string", "Convert it with sprig_toStrings."],
};

export function checkCount(name: string, { signature }: TemplateFunction, count: number): void {
  const variadic = signature.at(-1)?.startsWith("...") === true;
  const needed = variadic ? signature.length - 1 : signature.length;
  if (count === needed || (variadic && count > needed)) return;
  throw typeFailure(
    `${name} takes ${variadic ? "at least " : ""}${needed} argument${needed === 1 ? "" : "s"}, and is given ${count}.`,
    "A piped value counts as the last one, and a call inside another needs parentheses.",
  );
}

interface Site {
  name: string;
  args: readonly Expression[];
  strictTypes: boolean;
}

/** Converts a call's values to the types in the function's signature, or throws a type error. */
export function convertArguments({ signature }: TemplateFunction, values: readonly Value[], site: Site): unknown[] {
  return signature.map((parameter, position) => {
    if (parameter[0] !== ".") return convert(parameter as Parameter, values[position] as Value, position, site);
    const kind = parameter.slice(3) as Parameter;
    return values.slice(position).map((value, offset) => convert(kind, value, position + offset, site));
  });
}

function convert(parameter: Parameter, value: Value, position: number, site: Site): unknown {
  const untyped = parameter === "optional" || parameter === "any";
  if (untyped && !site.strictTypes && value instanceof JsonNumber) return asInteger(value);
  if (parameter === "optional") return value;
  if (value instanceof Missing) return convert(parameter, nilFor(parameter, value), position, site);
  return untyped ? value : typed(parameter, value, position, site);
}

function nilFor(parameter: Parameter, missing: Missing): null {
  if (["string", "int", "float", "bool"].includes(parameter)) throw missing.explain();
  missing.report();
  return null;
}

function typed(parameter: keyof typeof WANTED, value: Value, position: number, site: Site): unknown {
  const literal = site.args[position]?.kind === "literal";
  const converted = exactly(parameter, value, literal) ?? (site.strictTypes ? undefined : loosely(parameter, value));
  if (converted !== undefined) return converted;
  const [type, remedy] = WANTED[parameter];
  throw typeFailure(
    `Argument ${position + 1} of ${site.name} must be of type ${type}, not ${typeName(value)}.`,
    remedy,
  );
}

/** Go's rules: the type must match exactly, except that a literal number adapts to its parameter. */
function exactly(parameter: keyof typeof WANTED, value: Value, literal: boolean): unknown {
  const fits = typeName(value) === WANTED[parameter][0];
  const number = literal && (typeof value === "bigint" || typeof value === "number");
  switch (parameter) {
    case "int":
      return fits || (number && Number.isInteger(Number(value))) ? Number(value) : undefined;
    case "float":
      return fits || number ? Number(value) : undefined;
    case "string":
    case "bool":
      return fits ? value : undefined;
    default:
      return collection(parameter, value, fits);
  }
}

function collection(parameter: "dict" | "list" | "strings", value: Value, fits: boolean): unknown {
  if (!fits && value !== null) return undefined;
  if (parameter === "dict") return value ?? new Dict();
  const list = (value as List | null) ?? new List(null);
  return parameter === "list" ? list : list.items;
}

function loosely(parameter: Parameter, value: Value): unknown {
  if (value instanceof Dict) return parameter === "dict" ? value : undefined;
  if (value instanceof List && parameter === "strings") return showEach(value.items);
  if (value instanceof List) return parameter === "list" ? value : undefined;
  if (!isScalar(value)) return undefined;
  return fromPrinted(parameter, show(value));
}

function fromPrinted(parameter: Parameter, printed: string): unknown {
  if (parameter === "int") return readDecimal(printed) === undefined ? undefined : Number(printed);
  if (parameter === "float") return readFloat(printed);
  return parameter === "string" ? printed : undefined;
}

/** Handlebars has one kind of number, so a store's whole number compares with, and adds to, a literal one. */
function asInteger(number: JsonNumber): Value {
  return /^(?:0|-?[1-9]\d{0,17})$/.test(number.text) ? BigInt(number.text) : number;
}

function isScalar(value: Value): boolean {
  return typeof value !== "object" || value instanceof JsonNumber || value instanceof SizedInt;
}
