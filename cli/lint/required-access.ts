import type { Fault } from "../../base/errors.ts";
import { parseSecretPath } from "../../base/paths.ts";
import type { Plan } from "../../plan/plan.ts";
import type { AuthSettings } from "../../sources/vault/settings.ts";
import type { TemplateSource } from "../../templates/host.ts";
import type { RequiredAccess } from "../../templates/inspect.ts";
import type { Finding } from "../manifests/findings.ts";

/** What one pod or resource asks of the store. Each `report` makes a finding at the line that asks for that access. */
export interface RoleAccess {
  auth: AuthSettings;
  store: Pick<Plan["store"], "namespace" | "kvMounts">;
  needs: { need: RequiredAccess; report(fault: Omit<Fault, "place">): Finding }[];
  /** Warnings that `needs` may be incomplete, such as for a template that could not be read. */
  gaps: Finding[];
  /** The operator shares a token among resources, so it revokes each lease by itself. */
  revokesLeases?: true;
}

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
