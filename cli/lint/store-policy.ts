import type { Fault } from "../../base/errors.ts";
import { parseSecretPath } from "../../base/paths.ts";
import { listOf, quoted } from "../../base/words.ts";
import { loginNamespaceOf } from "../../sources/vault/auth-path.ts";
import { outsideLoginNamespace, policyPathOf } from "../../sources/vault/path-remedies.ts";
import type { RequiredAccess } from "../../templates/inspect.ts";
import type { Finding } from "../manifests/findings.ts";
import { childLeaseGrants, type Grant, grantsIn, type KvMounts, revokeGrants } from "./grants.ts";
import { cleanPath, type RoleAccess } from "./required-access.ts";

export interface RolePolicy {
  role: string;
  /** Where the policy must be written, from the root. Empty for the root, and where the pods do not say. */
  namespaces: string[];
  rules: Grant[];
  /** Warnings of access that the role needs beyond `rules`, and that cannot be known or written as a rule. */
  gaps: Finding[];
}

export function policiesFor(access: RoleAccess[], kvMounts: KvMounts): RolePolicy[] {
  const byRole = new Map<string, RoleAccess[]>(access.map(({ auth }) => [auth.role, []]));
  for (const each of access) byRole.get(each.auth.role)?.push(each);
  return [...byRole.keys()].sort().map((role) => {
    const own = byRole.get(role) ?? [];
    const grants = own.flatMap((each) => {
      const [namespace, mounts] = [likelyLoginNamespace(each), [...(each.store.kvMounts ?? []), ...kvMounts]];
      const reads = each.needs.flatMap(({ need }) => grantsOf(need, namespace, mounts));
      return [...reads, ...reads.flatMap(childLeaseGrants), ...(each.revokesLeases ? reads.flatMap(revokeGrants) : [])];
    });
    const namespaces = [...new Set(own.map(namespaceOf))].filter(Boolean).sort();
    return { role, namespaces, rules: merged(grants), gaps: own.flatMap(gapsOf) };
  });
}

const namespaceOf = (access: RoleAccess): string =>
  [access.store.namespace, likelyLoginNamespace(access)].filter(Boolean).join("/");

/** `east/auth/k8s` may also be a mount's name. If the pod reads only from outside `east`, nothing else could work. */
function likelyLoginNamespace({ auth, needs }: RoleAccess): string | undefined {
  const namespace = loginNamespaceOf(auth);
  const paths = needs.flatMap(({ need }) => (need.path === undefined ? [] : [cleanPath(need.path, need.escaped)]));
  return paths.length > 0 && paths.every((path) => policyPathOf(path, namespace) === undefined) ? undefined : namespace;
}

// Path syntax that a policy would read as a wildcard or a template, and that it has no way to escape.
const NOT_LITERAL = /\*$|\+\*|(^|\/)\+(\/|$)|\{\{|\$\{/;

function grantsOf(
  { kind, path: typed, escaped }: RequiredAccess,
  loginNamespace: string | undefined,
  kvMounts: KvMounts,
): Grant[] {
  if (typed === undefined) return [];
  const { path: decoded, literalPath } = parseSecretPath(typed, "secret", escaped);
  const grantsAt = (path?: string): Grant[] =>
    path === undefined || NOT_LITERAL.test(path) ? [] : grantsIn(loginNamespace, { kind, path }, kvMounts);
  return [...grantsAt(decoded), ...grantsAt(literalPath).map((grant): Grant => ({ ...grant, literal: true }))];
}

function gapsOf({ auth, needs, gaps }: RoleAccess): Finding[] {
  const unknown = needs.flatMap(({ need, report }) => {
    const gap = gapIn(need, auth);
    return gap ? report({ code: "MIMIR_POLICY_INCOMPLETE", ...gap }) : [];
  });
  return [...gaps, ...unknown];
}

function gapIn(need: RequiredAccess, auth: RoleAccess["auth"]): Pick<Fault, "reason" | "remedy"> | undefined {
  const loginNamespace = loginNamespaceOf(auth);
  if (need.path === undefined) {
    const reason = `The path of this ${need.kind} is computed, so it cannot be known before the template runs.`;
    return { reason, remedy: "Add a rule for it by hand." };
  }
  const path = cleanPath(need.path, need.escaped);
  if (NOT_LITERAL.test(path)) {
    const reason = `A policy would read ${quoted(path)} as a pattern, and allow other paths too.`;
    return { reason, remedy: "Rename the secret, or add a rule for it by hand." };
  }
  if (loginNamespace !== undefined && policyPathOf(path, loginNamespace) === undefined) {
    const reason = `If the auth path starts with a namespace, no policy of the role can allow ${quoted(path)}.`;
    const asMount = `If all of the auth path is a mount's name, write it as auth${auth.path}.`;
    return { reason, remedy: `${asMount} Otherwise: ${outsideLoginNamespace(path, loginNamespace)}` };
  }
  if (!need.mayWrite) return undefined;
  const reason = `The argument after ${quoted(path)} is computed, and is taken for a key to read.`;
  return { reason, remedy: 'If it is a "name=value" to write, add "update" by hand.' };
}

function merged(grants: Grant[]): Grant[] {
  const rules = new Map<string, Grant>();
  for (const grant of grants) {
    const earlier = rules.get(grant.path) ?? grant;
    const capabilities = [...new Set([...earlier.capabilities, ...grant.capabilities])].sort();
    rules.set(grant.path, {
      ...grant,
      capabilities,
      onlyIf: earlier.onlyIf && grant.onlyIf,
      literal: earlier.literal && grant.literal,
    });
  }
  return [...rules.values()].sort((a, b) => (a.path < b.path ? -1 : 1));
}

const CONDITIONS = {
  "KV v1": "Unless the mount is KV v2.",
  "KV v2": "If the mount is KV v2.",
  "KV v2 in a child namespace":
    "A guess that the path starts with a child namespace and its KV v2 mount. If not, remove this: it is another secret.",
  "a child namespace": "If the path starts with a child namespace. The default policy does not cover its leases.",
};

const comment = (text: string): string => `# ${text.replace(/\p{Cc}/gu, " ")}`;

export function asHcl({ role, namespaces, rules, gaps }: RolePolicy): string {
  const guessed = rules.some(({ onlyIf }) => onlyIf?.startsWith("KV"));
  const header = [
    `For the role ${quoted(role)}, beside the store's default policy, which lets it renew its token and leases, and revoke the token.`,
    'If the role gives batch tokens, its leases are revoked only with "update" on sys/leases/revoke/PATH/*.',
    ...(namespaces.length > 0 ? [`Write it in the namespace ${listOf(namespaces.map(quoted))}.`] : []),
    ...(guessed
      ? ["Give --kv-mounts, such as secret=2, to keep one of each pair, or if a mount's name has a slash."]
      : []),
    ...gaps.map(({ file, line, reason }) => `Incomplete: ${file}:${line}: ${reason}`),
  ];
  const blocks = rules.map(({ path, capabilities, onlyIf, literal }) =>
    [
      ...(literal ? [comment("If the secret's name holds the % itself. If not, remove this.")] : []),
      ...(onlyIf ? [comment(CONDITIONS[onlyIf])] : []),
      `path ${JSON.stringify(path)} {`,
      `  capabilities = [${capabilities.map((capability) => `"${capability}"`).join(", ")}]`,
      "}",
    ].join("\n"),
  );
  return `${[header.map(comment).join("\n"), ...blocks].join("\n\n")}\n`;
}
