import type { Fault } from "../../base/errors.ts";
import { quoted } from "../../base/words.ts";
import type { RequiredAccess } from "../../templates/inspect.ts";
import type { Finding } from "../manifests/findings.ts";
import { type Grant, grantsFor, type KvMounts } from "./grants.ts";
import type { PodAccess } from "./lint.ts";
import { cleanPath } from "./required-access.ts";

export interface RolePolicy {
  role: string;
  rules: Grant[];
  /** Warnings of access that the role needs beyond `rules`, and that cannot be known or written as a rule. */
  gaps: Finding[];
}

export function policiesFor(podAccess: PodAccess[], kvMounts: KvMounts): RolePolicy[] {
  const roles = [...new Set(podAccess.map(({ plan }) => plan.auth.role))].sort();
  return roles.map((role) => {
    const own = podAccess.filter(({ plan }) => plan.auth.role === role);
    const grants = own.flatMap(({ plan, needs }) =>
      needs.flatMap(({ need }) => grantsOf(need, [...(plan.store.kvMounts ?? []), ...kvMounts])),
    );
    return { role, rules: merged(grants), gaps: own.flatMap(gapsOf) };
  });
}

// Path syntax that a policy would read as a wildcard or a template, and that it has no way to escape.
const NOT_LITERAL = /\*$|\+\*|(^|\/)\+(\/|$)|\{\{|\$\{/;

function grantsOf({ kind, path }: RequiredAccess, kvMounts: KvMounts): Grant[] {
  return path === undefined || NOT_LITERAL.test(cleanPath(path)) ? [] : grantsFor(kind, cleanPath(path), kvMounts);
}

function gapsOf({ needs, gaps }: PodAccess): Finding[] {
  const unknown = needs.flatMap(({ need, report }) => {
    const gap = gapIn(need);
    return gap ? report({ code: "MIMIR_POLICY_INCOMPLETE", ...gap }) : [];
  });
  return [...gaps, ...unknown];
}

function gapIn({ kind, path, mayWrite }: RequiredAccess): Pick<Fault, "reason" | "remedy"> | undefined {
  if (path === undefined) {
    const reason = `The path of this ${kind} is computed, so it cannot be known before the template runs.`;
    return { reason, remedy: "Add a rule for it by hand." };
  }
  if (NOT_LITERAL.test(cleanPath(path))) {
    const reason = `A policy would read ${quoted(cleanPath(path))} as a pattern, and allow other paths too.`;
    return { reason, remedy: "Rename the secret, or add a rule for it by hand." };
  }
  if (!mayWrite) return undefined;
  const reason = `The argument after ${quoted(cleanPath(path))} is computed, and is taken for a key to read.`;
  return { reason, remedy: 'If it is a "name=value" to write, add "update" by hand.' };
}

function merged(grants: Grant[]): Grant[] {
  const rules = new Map<string, Grant>();
  for (const grant of grants) {
    const earlier = rules.get(grant.path) ?? grant;
    const capabilities = [...new Set([...earlier.capabilities, ...grant.capabilities])].sort();
    rules.set(grant.path, { ...grant, capabilities, onlyIf: earlier.onlyIf && grant.onlyIf });
  }
  return [...rules.values()].sort((a, b) => (a.path < b.path ? -1 : 1));
}

const comment = (text: string): string => `# ${text.replace(/\p{Cc}/gu, " ")}`;

export function asHcl({ role, rules, gaps }: RolePolicy): string {
  const guessed = rules.some(({ onlyIf }) => onlyIf);
  const header = [
    `For the role ${quoted(role)}, beside the store's default policy, which lets it renew and revoke its own token.`,
    ...(guessed
      ? ["Give --kv-mounts, such as secret=2, to keep one of each pair, or if a mount's name has a slash."]
      : []),
    ...gaps.map(({ file, line, reason }) => `Incomplete: ${file}:${line}: ${reason}`),
  ];
  const blocks = rules.map(({ path, capabilities, onlyIf }) =>
    [
      ...(onlyIf ? [comment(onlyIf === "KV v2" ? "If the mount is KV v2." : "Unless the mount is KV v2.")] : []),
      `path ${JSON.stringify(path)} {`,
      `  capabilities = [${capabilities.map((capability) => `"${capability}"`).join(", ")}]`,
      "}",
    ].join("\n"),
  );
  return `${[header.map(comment).join("\n"), ...blocks].join("\n\n")}\n`;
}
