import jsonPatch, { type Operation } from "fast-json-patch";
import { isObject } from "../pod.ts";

type Path = (string | number)[];

const pointer = (path: Path): string => path.map((step) => `/${jsonPatch.escapePathComponent(String(step))}`).join("");

/** Whether `actual` says all that `wanted` does. The API server and other webhooks add fields of their own. */
function covers(actual: unknown, wanted: unknown): boolean {
  if (Array.isArray(wanted)) {
    return (
      Array.isArray(actual) && actual.length === wanted.length && wanted.every((item, at) => covers(actual[at], item))
    );
  }
  if (!isObject(wanted)) return actual === wanted;
  return isObject(actual) && Object.keys(wanted).every((key) => covers(actual[key], wanted[key]));
}

/**
 * Edits a copy of the raw object and records each edit as one narrow operation. A diff of the two objects would
 * rewrite every init container that ours are put in front of.
 */
export class PatchBuilder<Document extends object> {
  readonly operations: Operation[] = [];
  readonly draft: Document;

  constructor(original: Document) {
    this.draft = jsonPatch.deepClone(original);
  }

  /** Sets a field, unless it already says as much. Its parent is made if need be. */
  ensure(path: Path, value: unknown): void {
    if (covers(this.#at(path), value)) return;
    const parent = path.slice(0, -1);
    if (this.#at(path) !== undefined) this.replace(path, value);
    else if (this.#at(parent)) this.#apply({ op: "add", path: pointer(path), value });
    else this.ensure(parent, { [path.at(-1) as string]: value });
  }

  insert(list: Path, value: unknown, index: number | "-" = "-"): void {
    if (this.#at(list)) this.#apply({ op: "add", path: pointer([...list, index]), value });
    else this.ensure(list, [value]);
  }

  replace(path: Path, value: unknown): void {
    this.#apply({ op: "replace", path: pointer(path), value });
  }

  move(list: Path, from: number, to: number): void {
    if (from !== to) this.#apply({ op: "move", from: pointer([...list, from]), path: pointer([...list, to]) });
  }

  remove(path: Path): void {
    this.#apply({ op: "remove", path: pointer(path) });
  }

  #at(path: Path): unknown {
    return path.reduce<unknown>((value, step) => (value as Record<string, unknown> | null)?.[step], this.draft);
  }

  #apply(operation: Operation): void {
    this.operations.push(operation);
    // The draft gets a copy of the value, or a later edit would show up in this operation too.
    jsonPatch.applyOperation(this.draft, jsonPatch.deepClone(operation));
  }
}
