import { isDeepStrictEqual } from "node:util";
import jsonPatch, { type Operation } from "fast-json-patch";
import { isObject } from "../pod/pod.ts";

type Path = (string | number)[];
type Branch = Record<string | number, unknown>;

function pointer(path: Path): string {
  let text = "";
  for (const step of path) text += `/${typeof step === "number" ? step : jsonPatch.escapePathComponent(step)}`;
  return text;
}

/** Whether `actual` contains `wanted`. It may have more fields, which the API server or other webhooks added. */
function covers(actual: unknown, wanted: unknown): boolean {
  if (Array.isArray(wanted)) {
    return (
      Array.isArray(actual) && actual.length === wanted.length && wanted.every((item, at) => covers(actual[at], item))
    );
  }
  if (!isObject(wanted)) return actual === wanted;
  return isObject(actual) && Object.keys(wanted).every((key) => covers(actual[key], wanted[key]));
}

// In characters.
const LONG_LIST = 64 * 1024;

/** What `wanted` has in front of the long list `had`, such as a launcher before a command. A patch need hold no more. */
function prefixOfLongList(had: unknown, wanted: unknown): unknown[] | undefined {
  if (!Array.isArray(had) || !Array.isArray(wanted)) return undefined;
  const added = wanted.length - had.length;
  if (added <= 0 || had.some((item, at) => typeof item !== "string" || item !== wanted[added + at])) return undefined;
  return had.reduce((sum, item) => sum + item.length + 1, 0) > LONG_LIST ? wanted.slice(0, added) : undefined;
}

/**
 * Edits a draft of the object, and records each edit as one JSON Patch operation. Diffing the two objects instead would
 * rewrite every init container that moves down the list to make room for the injected ones.
 */
export class PatchBuilder<Document extends object> {
  readonly operations: Operation[] = [];
  readonly draft: Document;
  // Copy on write: only these objects belong to the draft. It shares the rest, so a large pod is never copied.
  readonly #own = new Set<unknown>();

  constructor(original: Document) {
    this.draft = { ...original };
  }

  /** Sets a field, unless its value already contains `value`. Missing parents are created. */
  ensure(path: Path, value: unknown): void {
    const had = this.#at(path);
    if (covers(had, value)) return;
    const [parent, key] = [path.slice(0, -1), path.at(-1) as string];
    const prefix = prefixOfLongList(had, value);
    if (prefix) for (const [index, item] of prefix.entries()) this.insert(path, item, index);
    else if (!this.#at(parent)) this.ensure(parent, { [key]: value });
    else this.#set(had === undefined ? "add" : "replace", path, value);
  }

  /** Sets a field of an existing object, unless it has exactly this value. */
  set(path: Path, value: unknown): void {
    const had = this.#at(path);
    if (!isDeepStrictEqual(had, value)) this.#set(had === undefined ? "add" : "replace", path, value);
  }

  /** Adds the fields of `value`, at any depth, that the object at `path` lacks. It changes none that is there. */
  fill(path: Path, value: object): void {
    for (const [key, wanted] of Object.entries(value)) {
      const had = this.#at([...path, key]);
      if (had === undefined && wanted !== undefined) this.#set("add", [...path, key], wanted);
      else if (isObject(had) && isObject(wanted)) this.fill([...path, key], wanted);
    }
  }

  insert(list: Path, value: unknown, index: number | "-" = "-"): void {
    if (!this.#at(list)) {
      this.ensure(list, [value]);
      return;
    }
    const items = this.#editable<unknown[]>(list);
    items.splice(index === "-" ? items.length : index, 0, value);
    this.operations.push({ op: "add", path: `${pointer(list)}/${index}`, value });
  }

  replace(path: Path, value: unknown): void {
    this.#set("replace", path, value);
  }

  move(list: Path, from: number, to: number): void {
    if (from === to) return;
    const items = this.#editable<unknown[]>(list);
    items.splice(to, 0, ...items.splice(from, 1));
    this.operations.push({ op: "move", from: pointer([...list, from]), path: pointer([...list, to]) });
  }

  /** Removes the items at these rising indexes. More than a few are removed by one operation, which keeps it linear. */
  removeItems(list: Path, indexes: number[]): void {
    const gone = new Set(indexes);
    if (gone.size <= 10) for (const index of indexes.toReversed()) this.remove([...list, index]);
    else
      this.replace(
        list,
        (this.#at(list) as unknown[]).filter((_, index) => !gone.has(index)),
      );
  }

  remove(path: Path): void {
    const [parent, key] = [this.#editable<Branch | unknown[]>(path.slice(0, -1)), path.at(-1) as string | number];
    if (Array.isArray(parent)) parent.splice(key as number, 1);
    else delete parent[key];
    this.operations.push({ op: "remove", path: pointer(path) });
  }

  #set(op: "add" | "replace", path: Path, value: unknown): void {
    this.#editable<Branch>(path.slice(0, -1))[path.at(-1) as string] = value;
    this.operations.push({ op, path: pointer(path), value });
  }

  #at(path: Path): unknown {
    let value: unknown = this.draft;
    for (const step of path) value = (value as Branch | null)?.[step];
    return value;
  }

  #editable<Kind>(path: Path): Kind {
    let branch = this.draft as Branch;
    for (const step of path) {
      const child = branch[step];
      if (!this.#own.has(child)) branch[step] = Array.isArray(child) ? [...child] : { ...(child as object) };
      branch = branch[step] as Branch;
      this.#own.add(branch);
    }
    return branch as Kind;
  }
}
