import { filePathFlaw, PathClaims, parseStorePath } from "../base/paths.ts";
import { invalid, oneOf } from "../base/values.ts";
import { listOf, nearest, quoted } from "../base/words.ts";
import { compileKey, type KeyDefinition } from "../controller/key-renderers.ts";
import { checkBudget } from "../controller/render/budget.ts";
import { sizeOfKey } from "../controller/render/sizes.ts";
import type { Task } from "../controller/render/task.ts";
import type { SecretRequest, TemplateSource } from "../templates/host.ts";

/** One file of a volume. */
export interface VolumeObject {
  name: string;
  /** Absent for the driver's default. */
  mode?: number;
  key: KeyDefinition;
  /** What fills it, from which `mimir lint` learns the paths that it reads. */
  origin: SecretRequest | TemplateSource;
}

const READ_FIELDS = ["secretPath", "secretKey", "method", "secretArgs", "encoding"];
const FIELDS = ["objectName", "filePermission", "template", "engine", ...READ_FIELDS];
const KINDS = { get: "read", post: "write", put: "write", list: "list" } as const;
const EXAMPLE = "Write a list such as: - {objectName: password, secretPath: secret/app, secretKey: password}";

type Fields = Map<unknown, unknown>;

// Enough to mend a class by. The mount's error has room for fewer still.
const MOST_ERRORS = 20;
// About 10 ms of parsing. An alias can make far more of far less.
const SMALL_BYTES = 8192;

/**
 * All that can be checked of the `objects` parameter without a store, in this thread. Rejects with a MimirError, or
 * with an AggregateError of the objects that are wrong.
 */
export async function readObjects(text: string): Promise<VolumeObject[]> {
  const claims = new PathClaims();
  const list = await parseList(text);
  checkBudget("keys", list.length, "objects");
  const objects: VolumeObject[] = [];
  const errors: unknown[] = [];
  let bytes = 0;
  for (const [index, item] of list.entries()) {
    try {
      const object = readObject(item, `objects[${index}]`, claims);
      objects.push(object);
      bytes += sizeOfKey(object.key);
      await compileKey(object.key);
    } catch (error) {
      if (errors.push(error) === MOST_ERRORS) break;
    }
    checkBudget("definitionBytes", bytes, "objects");
  }
  if (errors.length > 0) throw new AggregateError(errors);
  return objects;
}

export const OBJECTS_TASK: Task<string, VolumeObject[]> = {
  name: "objects",
  isSmall: (text) => text.length <= SMALL_BYTES && !(text.includes("&") && text.includes("*")),
  run: readObjects,
};

async function parseList(text: string): Promise<unknown[]> {
  const { parseDocument } = await import("yaml");
  // Every scalar stays text, so that a key named `no` and the mode 0644 mean what they say.
  const document = parseDocument(text, { schema: "failsafe", merge: true, logLevel: "error" });
  const [error] = document.errors;
  if (error)
    throw invalid("objects", `It is not valid YAML, at line ${error.linePos?.[0].line}.`, EXAMPLE, "MIMIR_YAML");
  let list: unknown;
  try {
    list = document.toJS({ mapAsMap: true });
  } catch {
    throw invalid("objects", "An alias has no anchor, or the aliases expand too far.", EXAMPLE, "MIMIR_YAML");
  }
  if (Array.isArray(list) && list.length > 0) return list;
  throw invalid("objects", "It is missing, empty, or not a list.", EXAMPLE);
}

function readObject(item: unknown, place: string, claims: PathClaims): VolumeObject {
  if (!(item instanceof Map)) throw invalid(place, "It is not a map.", EXAMPLE);
  for (const field of [...item.keys()].map(String).filter((key) => !FIELDS.includes(key))) {
    const guess = nearest(field, FIELDS);
    const remedy = guess ? `Did you mean ${guess}?` : `The fields are ${listOf(FIELDS)}.`;
    throw invalid(place, `An object has no field ${quoted(field)}.`, remedy);
  }
  const name = fileNameOf(item, place, claims);
  const mode = modeOf(textAt(item, "filePermission", place), `${place}.filePermission`);
  const text = textAt(item, "template", place);
  if (text === undefined) return { name, mode, ...secretPathObject(name, item, place) };
  const stray = READ_FIELDS.find((field) => item.has(field));
  if (stray) throw invalid(place, `It has both template and ${stray}.`, "A template names its own secrets.");
  const engine = oneOf(["go", "handlebars"])(textAt(item, "engine", place) ?? "go", `${place}.engine`);
  const origin = { name: `${place}.template`, text, engine };
  return { name, mode, origin, key: { kind: "template", name, source: origin } };
}

function textAt(fields: Fields, field: string, place: string): string | undefined {
  const value = fields.get(field);
  if (value === undefined || typeof value === "string") return value || undefined;
  throw invalid(`${place}.${field}`, "It is a YAML list or map, and must be text.", "Quote it, or start it with `|`.");
}

function fileNameOf(fields: Fields, place: string, claims: PathClaims): string {
  const name = textAt(fields, "objectName", place) ?? "";
  const conflicting = filePathFlaw(name) ? undefined : claims.claimFile(name, place);
  const flaw = filePathFlaw(name) ?? (conflicting && `clashes with that of ${conflicting}`);
  if (!flaw) return name;
  const remedy = "Give each object a relative path of its own, such as db/password.";
  throw invalid(`${place}.objectName`, `The file name ${quoted(name)} ${flaw}.`, remedy, "MIMIR_PATH_INVALID");
}

/** As Go's YAML reads it: octal with a leading zero, else decimal. */
function modeOf(text: string | undefined, place: string): number | undefined {
  if (text === undefined) return undefined;
  const [, octal, decimal] = /^(?:0o?([0-7]+)|([1-9]\d*))$/.exec(text) ?? [];
  const mode = octal ? Number.parseInt(octal, 8) : Number(decimal);
  if (mode <= 0o777) return mode;
  throw invalid(place, `${quoted(text)} is not a file mode.`, "Write it in octal with a leading zero, such as 0440.");
}

function secretPathObject(name: string, fields: Fields, place: string): Pick<VolumeObject, "origin" | "key"> {
  const path = textAt(fields, "secretPath", place)?.replace(/^\/?v1\//, "");
  if (path === undefined) throw invalid(place, "It has neither secretPath nor template.", EXAMPLE);
  parseStorePath(path, `${place}.secretPath`);
  const method = oneOf(["get", "post", "put", "list"])(textAt(fields, "method", place) ?? "get", `${place}.method`);
  const request: SecretRequest = { kind: KINDS[method], path, data: argumentsOf(fields, `${place}.secretArgs`) };
  const key = textAt(fields, "secretKey", place);
  const field = `${place}.encoding`;
  const encoding = oneOf(["utf-8", "base64", "hex"])(textAt(fields, "encoding", place) ?? "utf-8", field);
  const decode = encoding === "utf-8" ? undefined : { encoding, place: field };
  return { origin: request, key: { kind: "value", name, request, key, place: `${place}.secretKey`, decode } };
}

function argumentsOf(fields: Fields, place: string): Record<string, string> {
  const given = fields.get("secretArgs") || new Map();
  const remedy = "Give each argument as text, or as a list of texts.";
  if (!(given instanceof Map)) throw invalid(place, "It is not a map.", remedy);
  const entries = [...given].map(([name, value]): [string, string] => {
    const items: unknown[] = [value ?? ""].flat();
    // The store takes a list as text with commas.
    if (items.every((item) => typeof item === "string")) return [String(name), items.join(",")];
    throw invalid(place, `The argument ${quoted(String(name))} is nested.`, remedy);
  });
  return Object.fromEntries(entries);
}
