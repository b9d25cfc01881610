import type { Fault } from "../../../base/errors.ts";
import { listOf, nearest, quoted } from "../../../base/words.ts";
import { isObject } from "../../../webhook/pod/pod.ts";
import type { Path } from "../../manifests/manifest.ts";

/** The part of OpenAPI that our CRD uses. A test holds the CRD to it. */
export interface Schema {
  type?: "object" | "array" | "string" | "integer" | "boolean";
  properties?: Record<string, Schema>;
  additionalProperties?: Schema;
  required?: string[];
  maxProperties?: number;
  items?: Schema;
  maxItems?: number;
  "x-kubernetes-list-map-keys"?: string[];
  enum?: string[];
  pattern?: string;
  minLength?: number;
  maxLength?: number;
}

export interface Violation extends Fault {
  path: Path;
}

export const fieldName = (path: Path): string =>
  path.reduce<string>((name, step) => (typeof step === "number" ? `${name}[${step}]` : `${name}.${step}`), "").slice(1);

const TYPE_NAMES = { object: "a map", array: "a list", string: "text", integer: "a number", boolean: "true or false" };

function typeOf(value: unknown): NonNullable<Schema["type"]> {
  if (Array.isArray(value)) return "array";
  return typeof value === "number" ? "integer" : (typeof value as "object" | "string" | "boolean");
}

const violation = (path: Path, reason: string, remedy: string): Violation => {
  return { code: "MIMIR_VALUE_INVALID", place: fieldName(path), reason, remedy, path };
};

/** What the API server would refuse or drop. No value is quoted, since a request's arguments may be secret. */
export function violationsOf(value: unknown, schema: Schema, path: Path): Violation[] {
  if (value === null) return [violation(path, "It has no value.", 'Give it one, or remove it. Empty text is "".')];
  const [type, wanted = type] = [typeOf(value), schema.type];
  if (type !== wanted) {
    const asText = typeof value === "object" ? "Quote it, or start it with `|`." : "Put it in quotes.";
    const remedy = wanted === "string" ? asText : "Check its indentation, and any `-` before it.";
    return [violation(path, `YAML reads it as ${TYPE_NAMES[type]}, and it must be ${TYPE_NAMES[wanted]}.`, remedy)];
  }
  if (typeof value === "string") return ofText(value, schema, path);
  if (Array.isArray(value)) return ofList(value, schema, path);
  return isObject(value) ? ofMap(value, schema, path) : [];
}

function ofText(text: string, schema: Schema, path: Path): Violation[] {
  const { enum: choices, pattern, minLength = 0, maxLength = Infinity } = schema;
  if (choices && !choices.includes(text))
    return [violation(path, "It is not known.", `Write ${listOf(choices, "or")}.`)];
  if (text.length < minLength) return [violation(path, "It is empty or too short.", "Give it a value, or remove it.")];
  if ([...text].length > maxLength) return [violation(path, `It is over ${maxLength} characters long.`, "Shorten it.")];
  if (!pattern || new RegExp(pattern).test(text)) return [];
  return [violation(path, "It does not have the form that the API server requires.", `Make it match ${pattern}`)];
}

function ofList(list: unknown[], schema: Schema, path: Path): Violation[] {
  const { items = {}, maxItems = Infinity, "x-kubernetes-list-map-keys": keys } = schema;
  if (list.length > maxItems) return [violation(path, `It has over ${maxItems} items.`, "Remove some.")];
  const seen = new Set<string>();
  return list.flatMap((item, index) => {
    const identity = JSON.stringify(keys && isObject(item) ? keys.map((key) => item[key]) : index);
    if (seen.has(identity)) return violation([...path, index], "It is listed twice.", "Remove one of them.");
    seen.add(identity);
    return violationsOf(item, items, [...path, index]);
  });
}

function ofMap(map: Record<string, unknown>, schema: Schema, path: Path): Violation[] {
  const { properties, additionalProperties, required = [], maxProperties = Infinity } = schema;
  const entries = Object.entries(map);
  if (entries.length > maxProperties) return [violation(path, `It has over ${maxProperties} keys.`, "Remove some.")];
  const absent = required.filter((name) => map[name] === undefined || map[name] === null);
  const ofFields = entries.flatMap(([name, value]) => {
    // The API server drops it. Helm writes one wherever a chart's setting is unset.
    if (value === null && path.at(-1) === "parameters") return [];
    if (!properties) return additionalProperties ? violationsOf(value, additionalProperties, [...path, name]) : [];
    if (!Object.hasOwn(properties, name)) return unknownField([...path, name], Object.keys(properties));
    // The API server takes a field with no value for one that is left out.
    return value === null ? [] : violationsOf(value, properties[name] as Schema, [...path, name]);
  });
  return [...absent.map((name) => violation([...path, name], "It is missing.", "Add it.")), ...ofFields];
}

function unknownField(path: Path, known: string[]): Violation {
  const guess = nearest(String(path.at(-1)), known);
  const remedy = guess ? `Did you mean ${guess}?` : `The fields here are ${listOf(known)}.`;
  return {
    ...violation(path, `There is no field ${quoted(String(path.at(-1)))}.`, remedy),
    code: "MIMIR_FIELD_UNKNOWN",
  };
}

/** The value as the API server stores it, less what `violations` found fault with, so that the rest can be checked. */
export function withoutViolations(value: unknown, violations: Violation[]): unknown {
  const faulty = new Set(violations.map(({ path }) => JSON.stringify(path)));
  const copy = (item: unknown, path: Path): unknown => {
    if (!isObject(item)) return item;
    const kept = Object.entries(item).filter(
      ([key, each]) => each !== null && !faulty.has(JSON.stringify([...path, key])),
    );
    return Object.fromEntries(kept.map(([key, each]) => [key, copy(each, [...path, key])]));
  };
  return copy(value, []);
}
