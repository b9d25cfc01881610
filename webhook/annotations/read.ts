import type { Fault } from "../../base/errors.ts";
import { invalid, type Parser } from "../../base/values.ts";
import { nearest } from "../../base/words.ts";
import type { Findings } from "../findings.ts";
import {
  DEFAULTS,
  FILE_ANNOTATIONS,
  type FileAnnotations,
  POD_ANNOTATIONS,
  type PodSettings,
  PREFIX,
} from "./schema.ts";
import { parseFilePath } from "./values.ts";

export interface Annotations {
  pod: PodSettings;
  files: Map<string, FileAnnotations>;
  /** The names of the Mimir annotations that the pod has, without the prefix. */
  given: string[];
}

const POD_PARSERS = new Map<string, Parser<unknown>>(Object.entries(POD_ANNOTATIONS));
const FILE_KINDS = Object.keys(FILE_ANNOTATIONS) as (keyof typeof FILE_ANNOTATIONS)[];
const DEFAULT_SETTINGS = Object.fromEntries(
  Object.entries(DEFAULTS).map(([name, text]) => [name, POD_PARSERS.get(name)?.(text, name)]),
) as PodSettings;

export function readAnnotations(all: Record<string, unknown>, findings: Findings): Annotations {
  // Sorted, so that the same annotations always give the same plan.
  const keys = Object.keys(all)
    .filter((key) => key.startsWith(PREFIX))
    .sort();
  const given = keys.map((key) => key.slice(PREFIX.length));
  const annotations: Annotations = { pod: { ...DEFAULT_SETTINGS }, files: new Map(), given };
  for (const key of keys) findings.attempt(() => readOne(key, all[key], annotations, findings));
  return annotations;
}

function readOne(place: string, value: unknown, { pod, files }: Annotations, findings: Findings): void {
  const name = place.slice(PREFIX.length);
  const parser = POD_PARSERS.get(name);
  if (parser) {
    (pod as Record<string, unknown>)[name] = parser(asText(value, place), place);
    return;
  }
  const kind = FILE_KINDS.find((candidate) => name.startsWith(`${candidate}-`));
  if (!kind) {
    const remedy = findings.lists("problems") ? suggestion(name) : "";
    findings.refuse({ code: "MIMIR_ANNOTATION_UNKNOWN", place, reason: "Mimir has no such annotation.", remedy });
    return;
  }
  const file = name.slice(kind.length + 1);
  parseFilePath(file, place);
  files.set(file, { ...files.get(file), [kind]: FILE_ANNOTATIONS[kind](asText(value, place), place) });
}

export function asText(value: unknown, place: string): string {
  if (typeof value === "string") return value;
  // The API server reads an annotation with no value as empty.
  if (value === null) return "";
  if (typeof value === "object") {
    throw invalid(place, "It is a YAML list or map, and annotations are text.", "Quote it, or start it with `|`.");
  }
  throw invalid(place, `An unquoted ${value} is a ${typeof value}, and annotations are text.`, "Put it in quotes.");
}

function suggestion(typed: string): string {
  // No real name is longer, and the search costs by the character.
  const name = typed.slice(0, 63);
  const words = name.split("-");
  const forFiles = FILE_KINDS.flatMap((kind) => {
    const length = kind.split("-").length;
    return nearest(words.slice(0, length).join("-"), [kind])
      ? `${kind}-${words.slice(length).join("-") || "NAME"}`
      : [];
  });
  const candidates = [...POD_PARSERS.keys(), ...forFiles];
  const closest = nearest(name, candidates) ?? nearestByWord(name) ?? nearest(name, candidates, 128);
  return `Did you mean ${PREFIX}${closest}?`;
}

/** Finds `inject` in `agent-inject`, which is what people who come from vault-k8s type. */
function nearestByWord(name: string): string | undefined {
  return name.split("-").findLast((word) => POD_PARSERS.has(word));
}

/** Warns of annotations whose prefix is a misspelling of Mimir's, which would otherwise be ignored silently. */
export function warnOfNearMisses(all: Record<string, unknown>, findings: Findings): void {
  for (const key of Object.keys(all)) {
    if (key.startsWith(PREFIX) || !/^mimir\./i.test(key)) continue;
    const end = key.indexOf("/") + 1;
    if (!nearest(key.slice(0, end), [PREFIX], 3)) continue;
    findings.warn({
      code: "MIMIR_ANNOTATION_UNKNOWN",
      place: key,
      reason: "Its prefix is not Mimir's, so it has no effect.",
      remedy: `Did you mean ${PREFIX}${key.slice(end)}?`,
    });
  }
}

export function notOptedIn(place: string): Fault {
  const reason = "It is missing, so the pod gets no secrets.";
  return { code: "MIMIR_NOT_OPTED_IN", place, reason, remedy: 'Set it to "true".' };
}
