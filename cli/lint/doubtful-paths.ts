import type { Fault } from "../../base/errors.ts";
import { withoutLayout } from "../../base/paths.ts";
import { printable } from "../../base/printable.ts";
import { quoted } from "../../base/words.ts";
import type { RequiredAccess } from "../../templates/inspect.ts";

const FROM_THE_MOUNT = "Write it from its mount down, such as secret/team/app.";
const PLACEHOLDER = /\$[{(A-Za-z_]|\{\{|\}\}|\[\[|<[^<>]*>|%[A-Z_]{3,}%|%[sv]|__[A-Z_]+__/;

const UNEXPANDED = [
  "has a variable or a placeholder, which nothing here expands",
  "Write it out, or fill it in before the manifest is applied. In a template, build the path with printf.",
] as const;

/** The first that matches a path is reported. */
const DOUBTS: [pattern: RegExp, predicate: string, remedy: string][] = [
  [/(^|\/)ui\/vault\/|^[^/]+\/(show|kv\/[^/]+\/details)(\/|$)/, "is a link to the web interface", FROM_THE_MOUNT],
  [/^[\w+.-]+:\/\/|^[\w.-]+:\d+\/|^[\w-]+(\.[\w-]+)+\/v1\//, "is a URL", FROM_THE_MOUNT],
  [/^\/?v1\//, "starts with the API's own v1/, which Mimir adds", "Leave v1/ out."],
  [/^(mimir|vault|bao):/, "has a prefix that is no part of a path", FROM_THE_MOUNT],
  [/^\/(mnt|vault)\/secrets\//, "is where a file appears in the pod", FROM_THE_MOUNT],
  [PLACEHOLDER, ...UNEXPANDED],
  [/[*{}]|(^|\/)\+(\/|$)/, "has a wildcard, which is read as part of one name", "Name each secret by itself."],
  [/^(vault|bao) +(kv|read) /, "is a command", FROM_THE_MOUNT],
  [/ $|^[^\s]*\s+$/, "ends in a space, which is part of its name", "Remove the space."],
  // A space within the last name, as in `secret/my app`, may well be meant.
  [
    /[,;|]|\/\s|\s[^\s/=]*[/=]|\s-\w/,
    "has a space or a separator, and is read as one path",
    "Give each path by itself; a list has commas.",
  ],
  [/#/, "has a #, which names no key here", "Give the path alone, and its key apart from it."],
  [/\w\\+\w/, "has a backslash", "Put / between its names."],
  [/^["'`[]|["'`\]]$|[‘’“”]/, "has a quote or a bracket, which is read as part of its name", "Remove it."],
];

/**
 * A warning for a path that is probably a mistake. None is refused, since Vault allows nearly any character in a name.
 * A computed path has no text to judge.
 */
export function pathDoubts({ kind, path: typed, place }: RequiredAccess): Fault[] {
  if (typed === undefined) return [];
  const [text = "", query = ""] = typed.split("?", 2);
  const path = withoutLayout(text);
  const [predicate, remedy] = doubtOf(path, query, kind) ?? [];
  if (!predicate || !remedy) return [];
  // A URL may hold a password, and a query anything.
  const shown = quoted(path.replace(/\/\/[^/]*@/, "//"));
  return [{ code: "MIMIR_PATH_DOUBTFUL", place, reason: `The path ${shown} ${predicate}.`, remedy }];
}

function doubtOf(path: string, query: string, kind: RequiredAccess["kind"]): readonly string[] | undefined {
  const doubt = DOUBTS.find(([pattern]) => pattern.test(path));
  if (doubt) return [doubt[1], doubt[2]];
  if (/\$[{(]|\{\{/.test(query)) return UNEXPANDED;
  if (printable(path) !== path) return ["has an invisible character, as copied text may", "Type it again."];
  if (kind !== "list" && /^\/*[^/:]+\/*$/.test(path)) return ["names a mount, and no secret in it", FROM_THE_MOUNT];
  return undefined;
}
