import { parseStorePath } from "../../base/paths.ts";
import { toUtf8 } from "../../base/text.ts";
import type { Plan } from "../../plan/plan.ts";
import { parseGo } from "../../templates/go/parser.ts";
import type { SecretRequest, TemplateSource } from "../../templates/host.ts";
import { type Call, type Expression, visit } from "../../templates/tree.ts";
import { toText } from "../../templates/values/bytes.ts";

/** Something that a pod may ask of the store, as far as can be told without rendering. */
export interface Need {
  kind: SecretRequest["kind"];
  /** As it was typed. Absent when a template computes it. */
  path?: string;
  key?: string;
  /** Whether the pod starts without it. */
  optional?: boolean;
  /** A computed argument decides whether this is a read or a write. */
  mayWrite?: boolean;
  /** What asks for it: `secrets`, a variable, or a template's `NAME:LINE:COLUMN`. */
  place: string;
}

export function inlineSources({ templates, delimiters }: Plan): TemplateSource[] {
  return templates.map((template) => ({ ...template, delimiters: template.delimiters ?? delimiters }));
}

/** Those of `secrets` and of `mimir:PATH#KEY` variables. */
export function listedNeeds({ secrets, fileKeyRefs = [], launchers = [] }: Plan): Need[] {
  const variables = [...fileKeyRefs, ...launchers.flatMap((launcher) => launcher.variables)];
  return [
    ...secrets.map(({ path }): Need => ({ kind: "read", path, place: "secrets" })),
    ...variables.map(({ path, key }): Need => ({ kind: "read", path, key, place: "env" })),
  ];
}

export const cleanPath = (typed: string): string => parseStorePath(typed, "secret").path;

/** Every call to the store in a template that compiles, on whichever branch. */
export async function templateNeeds({ name, text, engine, delimiters }: TemplateSource): Promise<Need[]> {
  const bytes = toUtf8(Buffer.from(text), name).toString("latin1");
  const parse = engine === "go" ? parseGo : (await import("../../templates/handlebars/index.ts")).parseHandlebars;
  const needs: Need[] = [];
  const placeAt = placesIn(name, bytes);
  for (const body of parse(bytes, delimiters).templates.values()) {
    let at = 0;
    visit(body, (node) => {
      if ("at" in node) at = node.at;
      const need = node.kind === "call" ? needOf(node) : undefined;
      if (need && need.path !== "") needs.push({ ...need, place: placeAt(at) });
    });
  }
  return needs;
}

function placesIn(name: string, bytes: string): (offset: number) => string {
  let [line, start] = [1, 0];
  return (offset) => {
    // Offsets mostly rise, so counting goes on from the last one.
    if (offset < start) [line, start] = [1, 0];
    for (let end = bytes.indexOf("\n", start); end >= 0 && end < offset; end = bytes.indexOf("\n", start)) {
      [line, start] = [line + 1, end + 1];
    }
    return `${name}:${line}:${[...toText(bytes.slice(start, offset))].length + 1}`;
  };
}

function needOf({ name, args, piped }: Call): Omit<Need, "place"> | undefined {
  const [first, ...rest] = piped ? [...args, piped] : args;
  if (!first) return undefined;
  const path = literalOf(first);
  if (name === "secrets") return { kind: "list", path, optional: true };
  if (name === "secretOr") return { kind: "read", path, optional: true };
  if (name === "pkiCert") return { kind: "write", path };
  if (name !== "secret") return undefined;
  const [second] = rest;
  if (!second) return { kind: "read", path };
  const key = literalOf(second);
  if (rest.length > 1 || key === "" || holdsEquals(second)) return { kind: "write", path };
  return { kind: "read", path, key, mayWrite: key === undefined };
}

function literalOf(node: Expression): string | undefined {
  if (node.kind === "group") return literalOf(node.value);
  return node.kind === "literal" && typeof node.value === "string" ? toText(node.value) : undefined;
}

/** As in `(printf "common_name=%s" $host)`. */
function holdsEquals(argument: Expression): boolean {
  let found = false;
  visit([argument], (node) => {
    found ||= node.kind === "literal" && String(node.value).includes("=");
  });
  return found;
}
