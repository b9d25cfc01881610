import { randomUUID } from "node:crypto";
import jsonPatch, { type Operation } from "fast-json-patch";
import type { Node, Pair, Scalar, YAMLMap, YAMLSeq } from "yaml";
import { printable, printableSource } from "../../base/printable.ts";
import { integerOf } from "../manifests/kubectl-schema.ts";
import type { Manifest, Path } from "../manifests/manifest.ts";

/** Carries out a JSON patch on the document's own tree, which keeps its comments, order and spelling. */
export function applyPatch({ yaml, document }: Manifest, base: Path, patch: Operation[]): void {
  const steps = (pointer: string): Path => [
    ...base,
    ...pointer.split("/").slice(1).map(jsonPatch.unescapePathComponent),
  ];
  const take = (path: Path): unknown => {
    const node = document.getIn(path, true);
    document.deleteIn(path);
    return node;
  };
  const put = (path: Path, node: unknown, replace: boolean): void => {
    const [parent, last] = [document.getIn(path.slice(0, -1), true) as YAMLMap | YAMLSeq, path.at(-1)];
    // An empty `{}` or `[]` becomes a block, since what is added is too long for one line.
    parent.flow &&= parent.items.length > 0;
    if (yaml.isMap(parent)) parent.set(document.createNode(last), node);
    else parent.items.splice(last === "-" ? parent.items.length : Number(last), Number(replace), node);
  };
  for (const operation of patch) {
    const path = steps(operation.path);
    if (operation.op === "remove") take(path);
    else if (operation.op === "move") put(path, take(steps(operation.from)), false);
    else if ("value" in operation) {
      put(path, document.createNode(operation.value, { aliasDuplicateObjects: false }), operation.op === "replace");
    }
  }
}

/** Escapes what a terminal should not get, and what YAML 1.1 reads as a line end or forbids. */
const escaped = (text: string): string =>
  printableSource(text).replaceAll("\ufffe", "\\ufffe").replaceAll("\uffff", "\\uffff");

/** Prints the manifests as YAML. A YAML document that was not patched, and needs no escapes, keeps its exact text. */
export function asYaml(manifests: Manifest[], changed: Set<Manifest>): string {
  const texts = manifests
    .filter(({ source }) => source.text.trim() !== "")
    .map((manifest) => {
      const { text } = manifest.source;
      return changed.has(manifest) || isJson(manifest) || escaped(text) !== text ? rewritten(manifest) : text;
    });
  return texts
    .map((text, index) => (index === 0 || /^---(\s|$)/.test(text) ? text : `---\n${text}`))
    .map((text, index) => (text.endsWith("\n") || index === texts.length - 1 ? text : `${text}\n`))
    .join("");
}

const isJson = ({ document }: Manifest): boolean => (document.contents as YAMLMap | null)?.flow === true;

function rewritten(manifest: Manifest): string {
  const { yaml, document } = manifest;
  const restyle = isJson(manifest);
  yaml.visit(document, {
    Collection(_, node) {
      if (restyle) node.flow = false;
    },
    Scalar(_, node, path) {
      if (typeof node.value !== "string") return;
      if (restyle) node.type = undefined;
      if (needsEscapes(node.value) || (node.value === "<<" && (path.at(-1) as Pair).key === node)) {
        node.type = "QUOTE_DOUBLE";
      }
    },
  });
  return escaped(document.toString({ lineWidth: 0, doubleQuotedAsJSON: true }));
}

/** YAML parsers disagree about a block scalar that starts with white space, so such text is double-quoted too. */
const needsEscapes = (text: string): boolean => escaped(text) !== text || (/^\s/.test(text) && text.includes("\n"));

/** Prints the manifests as JSON: a single object as itself, and several as a List. */
export function asJson(manifests: Manifest[]): string {
  // A number that a double cannot hold passes through JSON.stringify as a marked string.
  const mark = randomUUID();
  const values = manifests.flatMap(({ yaml, document }) => {
    yaml.visit(document, { Scalar: (_, node: Node) => markLargeInteger(node as Scalar, mark) });
    return document.toJS() ?? [];
  });
  const whole = values.length === 1 ? values[0] : { apiVersion: "v1", kind: "List", items: values.flatMap(opened) };
  return `${printable(JSON.stringify(whole, null, 2)).replace(new RegExp(`"${mark}(-?\\d+)"`, "g"), "$1")}\n`;
}

function markLargeInteger(node: Scalar, mark: string): void {
  const exact = typeof node.value === "number" ? integerOf(node.source ?? "") : undefined;
  if (exact !== undefined && !Number.isSafeInteger(node.value)) node.value = `${mark}${exact}`;
}

/** Gives a List's items, to be flattened into the outer one, since kubectl does not expand nested Lists. */
function opened(value: { kind?: unknown; items?: unknown }): unknown {
  return value.kind === "List" && Array.isArray(value.items) ? value.items : value;
}
