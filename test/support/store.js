import { afterAll, beforeAll } from "vitest";
import { startTokenReviewer } from "../../cli/demo/token-review.ts";
import { pinnedOpenBao } from "../../cli/openbao/install.ts";
import { startDevStore } from "../../cli/openbao/server.ts";
import { startPostgres } from "./postgres.js";

let counter = 0;

/** A name that no other test in this file has. */
export const unique = (stem) => `${stem}${++counter}`;

export const grant = (paths, capabilities = ["read", "list", "create", "update"]) =>
  paths.map((path) => `path "${path}" { capabilities = ${JSON.stringify(capabilities)} }`).join("\n");

/**
 * A real OpenBao for one test file, with KV v2 at secret/, KV v1 at api/ and Kubernetes auth. The role `default` may
 * use every engine. `database` adds a real PostgreSQL behind database/, and `pki` a CA at pki/.
 */
export function useStore({ tls = false, database = false, pki = false } = {}) {
  const store = {
    /** `values` may be JSON text, for numbers that JavaScript would round. */
    put(path, values) {
      const json = typeof values === "string" ? values : JSON.stringify(values);
      const kv2 = path.startsWith("secret/");
      return store.call("POST", kv2 ? path.replace("secret/", "secret/data/") : path, kv2 ? `{"data":${json}}` : json);
    },
    async role(name, { policy = grant(["secret/*", "api/*", "database/*", "pki/*", "transit/*"]), ...settings } = {}) {
      await store.call("PUT", `sys/policies/acl/pod-${name}`, { policy });
      const binding = { bound_service_account_names: "*", bound_service_account_namespaces: "*" };
      await store.call("POST", `auth/kubernetes/role/${name}`, {
        ...binding,
        token_policies: `pod-${name}`,
        ...settings,
      });
      return name;
    },
    async databaseRole(name, { ttl = "1h", max = "24h" } = {}) {
      const creation_statements = `create role "{{name}}" login password '{{password}}' valid until '{{expiration}}'`;
      await store.call("POST", `database/roles/${name}`, {
        db_name: "pg",
        creation_statements,
        default_ttl: ttl,
        max_ttl: max,
      });
      return name;
    },
    /** The accessors of the live tokens that logged in as `role`. */
    async tokensOf(role) {
      const { data } = await store.call("LIST", "auth/token/accessors");
      const lookUp = (accessor) =>
        store.call("POST", "auth/token/lookup-accessor", { accessor }).catch(() => undefined);
      const tokens = await Promise.all(data.keys.map(lookUp));
      return tokens.filter((token) => token?.data.meta?.role === role).map((token) => token.data.accessor);
    },
  };

  beforeAll(async () => {
    const [server, reviewer, postgres] = await Promise.all([
      startDevStore(await pinnedOpenBao(), { tls }),
      startTokenReviewer(),
      database ? startPostgres() : undefined,
    ]);
    Object.assign(store, server, { reviewer, postgres });
    await reviewer.attachTo(store);
    await store.call("POST", "sys/mounts/api", { type: "kv" });
    await store.role("default");
    if (postgres) await mountDatabase(store);
    if (pki) await mountPki(store);
  });

  afterAll(async () => {
    store.reviewer?.stop();
    await Promise.all([store.stop?.(), store.postgres?.stop()]);
  });

  return store;
}

async function mountDatabase({ call, postgres }) {
  await call("POST", "sys/mounts/database", { type: "database" });
  await call("POST", "database/config/pg", {
    plugin_name: "postgresql-database-plugin",
    connection_url: `postgresql://{{username}}:{{password}}@127.0.0.1:${postgres.port}/postgres?sslmode=disable`,
    username: postgres.admin.user,
    password: postgres.admin.password,
    allowed_roles: "*",
    username_template: "v-{{ .RoleName }}-{{ random 12 }}",
  });
}

async function mountPki({ call }) {
  await call("POST", "sys/mounts/pki", { type: "pki", config: { max_lease_ttl: "48h" } });
  await call("POST", "pki/root/generate/internal", { common_name: "Test CA", key_type: "ec", ttl: "48h" });
  await call("POST", "pki/roles/web", {
    allowed_domains: "example.test",
    allow_subdomains: true,
    key_type: "ec",
    ttl: "1h",
  });
}
