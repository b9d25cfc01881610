import { parseSecretPath } from "../../base/paths.ts";
import type { Plan } from "../../plan/plan.ts";
import type { TemplateSource } from "../../templates/host.ts";
import type { RequiredAccess } from "../../templates/inspect.ts";

export function inlineSources({ templates, delimiters }: Plan): TemplateSource[] {
  return templates.map((template) => ({ ...template, delimiters: template.delimiters ?? delimiters }));
}

/** The access that the `secrets` annotation and `mimir:PATH#KEY` variables need, leaving templates aside. */
export function listedAccess({ secrets, fileKeyRefs = [], launchers = [] }: Plan): RequiredAccess[] {
  const variables = [...fileKeyRefs, ...launchers.flatMap((launcher) => launcher.variables)];
  return [
    ...secrets.map(({ path }): RequiredAccess => ({ kind: "read", path, place: "secrets" })),
    ...variables.map(({ path, key }): RequiredAccess => ({ kind: "read", path, key, place: "env" })),
  ];
}

export const cleanPath = (typed: string, escaped?: boolean): string => parseSecretPath(typed, "secret", escaped).path;
