import { apply, get, kubectl, NODE } from "./commands.js";

export const STORE = {
  /** For pods: TLS, with the private CA in `caFile`. */
  address: `https://${NODE}:8200`,
  caFile: "/run/store-ca.crt",
  /** For tests. Only this cluster's network has it. */
  adminAddress: "http://127.0.0.1:8100",
  rootToken: "root",
};

/** Calls the store as root, and gives the parsed reply. */
export async function store(method, path, body) {
  const headers = { "X-Vault-Token": STORE.rootToken };
  const reply = await fetch(`${STORE.adminAddress}/v1/${path}`, { method, headers, body: JSON.stringify(body) });
  const text = await reply.text();
  if (!reply.ok) throw new Error(`${method} ${path} answered ${reply.status}: ${text}`);
  return text ? JSON.parse(text) : undefined;
}

/** Writes a KV v2 secret, at a path without `/data/`. */
export const putSecret = (path, data) => store("POST", path.replace("/", "/data/"), { data });

/** Mounts Kubernetes auth. With no `reviewer` token, the store reviews each login with the client's own. */
export async function mountKubernetesAuth(path, reviewer) {
  const { data } = await get("configmap", "kube-root-ca.crt", "--namespace=default");
  await store("POST", `sys/auth/${path}`, { type: "kubernetes" });
  await store("POST", `auth/${path}/config`, {
    kubernetes_host: "https://127.0.0.1:443",
    kubernetes_ca_cert: data["ca.crt"],
    token_reviewer_jwt: reviewer,
    disable_local_ca_jwt: true,
  });
}

export function mayReviewTokens(namespace, name) {
  return apply({
    apiVersion: "rbac.authorization.k8s.io/v1",
    kind: "ClusterRoleBinding",
    metadata: { name: `${namespace}-${name}-reviews-tokens` },
    roleRef: { apiGroup: "rbac.authorization.k8s.io", kind: "ClusterRole", name: "system:auth-delegator" },
    subjects: [{ kind: "ServiceAccount", namespace, name }],
  });
}

/** A role for every service account of `namespace`, with a policy of the same name. `settings` are the store's own. */
export async function createRole(name, { namespace, paths, authPath = "kubernetes", ...settings }) {
  const path = Object.fromEntries(paths.map((each) => [each, { capabilities: ["read", "create", "update"] }]));
  await store("PUT", `sys/policies/acl/${name}`, { policy: JSON.stringify({ path }) });
  await store("POST", `auth/${authPath}/role/${name}`, {
    bound_service_account_names: ["*"],
    bound_service_account_namespaces: [namespace],
    token_policies: [name],
    token_ttl: "1h",
    ...settings,
  });
}

/** `database/creds/NAME` then makes PostgreSQL accounts. */
export function createDatabaseRole(name, settings = { default_ttl: "1h" }) {
  const creation_statements = [
    `CREATE ROLE "{{name}}" LOGIN PASSWORD '{{password}}' VALID UNTIL '{{expiration}}'`,
    `COMMENT ON ROLE "{{name}}" IS '${name}'`,
  ];
  return store("POST", `database/roles/${name}`, { db_name: "postgres", creation_statements, ...settings });
}

/** At `kubernetes/`, with a reviewer of its own. */
export async function mountDefaultAuth() {
  await apply({ apiVersion: "v1", kind: "ServiceAccount", metadata: { name: "openbao", namespace: "default" } });
  await mayReviewTokens("default", "openbao");
  await mountKubernetesAuth("kubernetes", (await kubectl("create", "token", "openbao", "--duration=24h")).trim());
}

export async function mountDatabase() {
  await store("POST", "sys/mounts/database", { type: "database" });
  await store("POST", "database/config/postgres", {
    plugin_name: "postgresql-database-plugin",
    connection_url: "postgresql://postgres@127.0.0.1/postgres?sslmode=disable",
    allowed_roles: ["*"],
  });
}
