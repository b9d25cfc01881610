import { filePathFlaw, parseStorePath } from "../../base/paths.ts";
import { invalid } from "../../base/values.ts";
import { quoted } from "../../base/words.ts";
import type { SecretSpec } from "../../plan/plan.ts";
import { prefixOf } from "../../plan/variable-names.ts";
import type { Findings } from "../findings.ts";
import { countEntries } from "../limits.ts";

const MAX_SECRETS = 5000;

/** Parses the `secrets` annotation. Each entry is checked by itself, so that one refusal names all the bad ones. */
export function readSecretList(entries: string[], place: string, findings: Findings, asVariables = true): SecretSpec[] {
  if (entries.length > MAX_SECRETS) {
    const reason = `It lists ${entries.length} paths, and the limit is ${MAX_SECRETS}.`;
    findings.refuse({ code: "MIMIR_LIMIT", place, reason, remedy: "Keep several keys under one path." });
    return [];
  }
  if (!countEntries(entries.length, place, findings)) return [];
  const queries = new Map<string, string>();
  const read = (entry: string): SecretSpec => {
    const secret = readEntry(entry, place, queries);
    if (asVariables) checkPrefix(secret, place);
    return secret;
  };
  return [...new Set(entries)].flatMap((entry) => findings.attempt(() => read(entry)) ?? []);
}

function readEntry(entry: string, place: string, queries: Map<string, string>): SecretSpec {
  const [, prefix, typed = ""] = /^(?:([^=?/]*)=)?(.*)$/s.exec(entry) ?? [];
  const { path, query } = parseStorePath(typed, place);
  const flaw = filePathFlaw(path);
  if (flaw) throw invalid(place, `The folder ${quoted(path)} ${flaw}.`, "Read it in a template.", "MIMIR_PATH_INVALID");
  if (path.includes("#")) {
    throw invalid(place, `${quoted(path)} names a key.`, "List the path alone: each of its keys becomes a file.");
  }
  if (/^(- |["'[])/.test(path)) {
    throw invalid(
      place,
      `${quoted(path)} is written as YAML or JSON.`,
      "List bare paths, split by commas or line ends.",
    );
  }
  const request = JSON.stringify(query);
  if ((queries.get(path) ?? request) !== request) {
    const reason = `${quoted(path)} is listed with two different queries, and both would fill one folder.`;
    throw invalid(place, reason, "Keep one, and read the other in a template.", "MIMIR_FILE_CLASH");
  }
  queries.set(path, request);
  return prefix === undefined ? { path: typed.trim() } : { path: typed.trim(), prefix: prefix.trim() };
}

function checkPrefix(secret: SecretSpec, place: string): void {
  if (!/^\d/.test(prefixOf(secret))) return;
  const reason = `The variables of ${quoted(parseStorePath(secret.path, place).path)} would start with a digit.`;
  const remedy = `Give them a prefix that starts with a letter: APP=${secret.path}. Or set env-format: none, and leave env off.`;
  throw invalid(place, reason, remedy, "MIMIR_VARIABLE");
}
