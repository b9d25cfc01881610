import { expect, onTestFinished, test } from "vitest";
import { NamespaceQuota } from "../../controller/namespace-quota.ts";
import { Stores } from "../../controller/stores.ts";
import { Logins } from "../../operator/logins.ts";
import { SecretSupplier } from "../../operator/secret-supplier.ts";
import { DEFAULT_POLICY } from "../../webhook/policy.ts";
import { startFaultProxy } from "../support/fault-proxy.js";
import { unique, useStore } from "../support/store.js";
import { quiet, standInApi } from "./api-stand-in.js";

const store = useStore({ database: true });

/** Gives the function that makes a resource's source. The stand-in issues the tokens that the store's reviewer knows. */
async function sourcesBehind(proxy) {
  const { api } = await standInApi(({ path }) => {
    const [, namespace, name] = /namespaces\/(.+)\/serviceaccounts\/(.+)\/token/.exec(path);
    return [201, { status: { token: store.reviewer.issue({ namespace, name }) } }];
  });
  const stores = new Stores({ ...DEFAULT_POLICY, storeAddress: proxy.address }, {});
  const logins = new Logins({ api, stores, records: { save: async () => {}, remove: async () => {} }, log: quiet });
  const quota = new NamespaceQuota();
  const made = [];
  onTestFinished(async () => {
    stores.close();
    await Promise.all(made.map((source) => source.stop()));
  });
  return async (spec, namespace = "shop") => {
    const owner = { namespace, name: "app", uid: unique("uid") };
    const source = new SecretSupplier({}, { owner, stores, logins, quota, onProgress() {}, log: quiet });
    made.push(source);
    await source.follow(spec);
    return source;
  };
}

const valueIn = (source, key) => source.snapshot.current.get(key)?.bytes.toString();

test("fifty resources of one identity share one login and each renewal, and another namespace has its own", async () => {
  const role = await store.role(unique("shared"), { token_ttl: "15s" });
  await store.put("secret/app", { key: "value" });
  const proxy = await startFaultProxy(store);
  const source = await sourcesBehind(proxy);
  const spec = { mimirPath: "secret/app", role };
  const sources = await Promise.all(Array.from({ length: 50 }, () => source(spec)));
  await expect.poll(() => sources.every(({ rendered }) => rendered)).toBe(true);
  expect(proxy.mostInFlight).toBeLessThanOrEqual(8);
  const { login } = sources[0].shared;
  const firstEnd = login.endOf(1);
  await expect.poll(() => login.endOf(1)).toBeGreaterThan(firstEnd);
  expect([proxy.count(/login/), proxy.count(/renew-self/)]).toEqual([1, 1]);

  const other = await source(spec, "bank");
  await expect.poll(() => other.rendered).toBe(true);
  expect(proxy.count(/login/)).toBe(2);
});

test("when one resource finds the shared token dead, its neighbours replace their leases too", async () => {
  const role = await store.role(await store.databaseRole(unique("dead")));
  await store.put("secret/app", { key: "value" });
  const source = await sourcesBehind(store);
  await source({ mimirPath: "secret/app", role, refreshInterval: "1s" });
  const database = await source({ mimirPath: `database/creds/${role}`, role, refreshInterval: "1h" });
  await expect.poll(() => database.rendered).toBe(true);
  const first = valueIn(database, "username");
  await store.call("POST", "auth/token/revoke-accessor", { accessor: (await store.tokensOf(role))[0] });
  await expect.poll(() => valueIn(database, "username")).not.toBe(first);
  expect(await store.tokensOf(role)).toHaveLength(1);
});

test("an edit keeps the account, and another role gets its own while the old one runs out", async () => {
  const role = await store.role(await store.databaseRole(unique("edit")));
  const spec = { mimirPath: `database/creds/${role}`, role };
  const source = await (await sourcesBehind(store))(spec);
  await expect.poll(() => source.rendered).toBe(true);
  const username = valueIn(source, "username");
  await source.follow({ ...spec, target: { data: { user: "username" } } });
  await expect.poll(() => valueIn(source, "user")).toBe(username);
  await source.follow({ ...spec, role: "default" });
  await expect.poll(() => source.rendered).toBe(true);
  expect((await store.postgres.accounts(role)).sort()).toEqual([username, valueIn(source, "username")].sort());
});

test("an engine that hangs holds up no resource on another mount", async () => {
  await store.put("secret/app", { key: "value" });
  const proxy = Object.assign(await startFaultProxy(store), { only: /^GET database/, fault() {} });
  const source = await sourcesBehind(proxy);
  await Promise.all(Array.from({ length: 9 }, () => source({ mimirPath: "database/creds/slow" })));
  await expect.poll(() => proxy.count(/^GET database/)).toBe(8);
  const other = await source({ mimirPath: "secret/app" });
  await expect.poll(() => valueIn(other, "key")).toBe("value");
});

test.each([
  [{ target: { type: "kubernetes.io/service-account-token" } }, "spec.target.type"],
  [{ target: { type: "mimir.norncorp.com/state" } }, "spec.target.type"],
  [{ target: { data: { "a/b": "key" } } }, "cannot be a Secret's key"],
  [{ target: { data: { a: "key" }, templates: { a: "b" } } }, "both data and templates"],
  [{ mimirPath: "secret/../sys" }, "spec.mimirPath"],
  [{ mimirPath: "secret/spaced" }, "another name in target.data"],
  [{ refreshInterval: "1ms" }, "spec.refreshInterval"],
  [{ store: { namespace: "a\r\nX-Header: b" } }, "spec.store.namespace"],
])("%j is an error that names its field", async (spec, words) => {
  await store.put("secret/spaced", { "a key": "value" });
  const source = await (await sourcesBehind(store))({ mimirPath: "secret/app", ...spec });
  await expect.poll(() => source.error?.message).toContain(words);
});
