import type { Fault } from "../../base/errors.ts";
import { PathClaims, parseStorePath } from "../../base/paths.ts";
import { listOf, quoted } from "../../base/words.ts";
import { ENV_FILE, type FileSettings, hasEnvFile, type InlineTemplate, type Plan } from "../../plan/plan.ts";
import type { Findings } from "../findings.ts";
import { isTooDeep } from "../limits.ts";
import type { Annotations } from "./read.ts";
import { PREFIX } from "./schema.ts";

export function inlineTemplates({ files }: Annotations): InlineTemplate[] {
  return [...files].flatMap(([name, { template, engine = "go" }]) =>
    template === undefined ? [] : [{ name, text: template, engine }],
  );
}

export function fileSettings({ files }: Annotations): FileSettings[] {
  return [...files]
    .map(([name, { file: path, perms, refresh, mount, "on-change": onChange }]) => ({
      name,
      path,
      perms,
      refresh,
      mount,
      onChange,
    }))
    .filter((settings) => Object.values(settings).filter((value) => value !== undefined).length > 1);
}

/** Refuses settings for a file that nothing renders. With a ConfigMap any name may exist: admission cannot read it. */
export function checkFileNames({ files, pod }: Annotations, plan: Plan, findings: Findings): void {
  const known = [...plan.templates.map(({ name }) => name), ...(pod.secrets?.length ? [ENV_FILE] : [])];
  const names = new Set(known);
  for (const [name, settings] of files) {
    const exists = pod.templates !== undefined || names.has(name);
    const stray = Object.keys(settings).filter((kind) => !exists || (kind === "engine" && !("template" in settings)));
    for (const kind of stray) findings.refuse(noSuchFile(kind, name, known, findings));
  }
}

/**
 * With `env-format: none`, settings for the env file are a warning and not a refusal, so that the one annotation is
 * enough to get a pod started. Its `refresh` stays, since that covers all of `secrets`.
 */
export function dropEnvFileSettings({ files, pod }: Annotations, plan: Plan, findings: Findings): void {
  const settings = files.get(ENV_FILE);
  // A template may have the name now.
  if (!plan.noEnvFile || !settings || "template" in settings || pod.templates !== undefined) return;
  for (const kind of Object.keys(settings).filter((kind) => kind !== "refresh")) {
    findings.warn({
      code: "MIMIR_FILE_UNKNOWN",
      place: `${PREFIX}${kind}-${ENV_FILE}`,
      reason: `It has no effect, since env-format: none writes no ${ENV_FILE}.`,
      remedy: kind === "on-change" ? "Use on-change, which covers the keys' own files." : "Remove it.",
    });
  }
  plan.files = plan.files.map((file) => (file.name === ENV_FILE ? { name: ENV_FILE, refresh: file.refresh } : file));
}

function noSuchFile(kind: string, name: string, known: string[], findings: Findings): Fault {
  const closest = findings.nearest("problems", name, known);
  return {
    code: "MIMIR_FILE_UNKNOWN",
    place: `${PREFIX}${kind}-${name}`,
    reason: `There is no template-${name}.${known.length > 0 && findings.lists("problems") ? ` The pod's files are ${listOf(known)}.` : ""}`,
    remedy: closest && closest !== name ? `Did you mean ${kind}-${closest}?` : "Add it, or remove this annotation.",
  };
}

export function checkFileClashes(plan: Plan, findings: Findings): void {
  const claims = foldersClaimedBy(plan, findings);
  const paths = new Map(plan.files.map(({ name, path }) => [name, path]));
  const files = plan.templates.map(({ name }) => [name, `template-${name}`] as const);
  for (const [name, source] of hasEnvFile(plan) ? [[ENV_FILE, "secrets"] as const, ...files] : files) {
    const path = paths.get(name) ?? name;
    if (isTooDeep(path, PREFIX + source, findings)) continue;
    const conflicting = claims.claimFile(path, source === "secrets" ? "the env file" : source);
    if (conflicting === undefined) continue;
    const reason = `Its file ${quoted(path)} clashes with ${conflicting}.`;
    findings.refuse({ code: "MIMIR_FILE_CLASH", place: PREFIX + source, reason, remedy: `Move it with file-${name}.` });
  }
}

function foldersClaimedBy({ secrets }: Plan, findings: Findings): PathClaims {
  const claims = new PathClaims();
  for (const secret of secrets) {
    const { path } = parseStorePath(secret.path, "secrets");
    if (!isTooDeep(`${path}/`, `${PREFIX}secrets`, findings)) claims.claimFolder(path, `the folder of ${path}`);
  }
  return claims;
}
