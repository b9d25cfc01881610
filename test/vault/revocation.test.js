import { expect, test } from "vitest";
import { NAMESPACE, operatorOn } from "../operator/running-operator.js";
import { grant, unique, useStore } from "../support/store.js";

const store = useStore({ database: true });

/** A MimirSecret with an account, beside one that keeps their shared token from being revoked. */
async function withSharedToken(rule) {
  const role = await store.databaseRole(unique("app"));
  const path = `database/creds/${role}`;
  await store.put("api/other", { k: "v" });
  await store.role(role, { policy: grant([path, "api/*", rule.replace("PATH", path)]) });
  const operator = await operatorOn(store);
  await operator.apply({ mimirPath: path, role });
  const spec = { mimirPath: "api/other", role };
  operator.cluster.patch("mimirsecrets", NAMESPACE, "other", { metadata: { name: "other" }, spec });
  await expect.poll(() => operator.data("other")).toEqual({ k: "v" });
  return { ...operator, role, path, accounts: () => store.postgres.accounts(role) };
}

test.each(["sys/leases/revoke", "sys/leases/revoke/PATH/*"])("the operator revokes a lease with %s", async (rule) => {
  const { cluster, role, accounts, events } = await withSharedToken(rule);
  expect(await accounts()).toHaveLength(1);
  cluster.delete("mimirsecrets", NAMESPACE, "app");
  await expect.poll(accounts).toEqual([]);
  expect(await store.tokensOf(role)).toHaveLength(1);
  expect(events()).not.toContain("Warning LeaseNotRevoked");
});

test("an account that cannot be dropped yet is left to the store's own retries, and no policy is blamed", async () => {
  const { cluster, path, data, logged } = await withSharedToken("sys/leases/revoke/PATH/*");
  await store.postgres.query(`create table owned (); alter table owned owner to "${data().username}"`);
  const lease_id = `${path}/${(await store.call("LIST", `sys/leases/lookup/${path}`)).data.keys[0]}`;
  cluster.delete("mimirsecrets", NAMESPACE, "app");
  await expect.poll(() => logged.join()).toContain("cleared up after the deleted resource");
  expect((await store.call("POST", "sys/leases/lookup", { lease_id })).data.ttl).toBeLessThanOrEqual(0);
  expect(logged.join()).not.toContain("MIMIR_LEASE_NOT_REVOKED");
});
