import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { replyWith, startFaultProxy } from "../support/fault-proxy.js";
import { unique, useStore } from "../support/store.js";
import { newPod, startProvider } from "./running-provider.js";

const store = useStore({ database: true });

async function databaseClass(lifetimes) {
  const role = await store.databaseRole(unique("csi"), lifetimes);
  const objects = ["username", "password"].map((key) => ({
    objectName: key,
    secretPath: `database/creds/${role}`,
    secretKey: key,
  }));
  return { role, parameters: { roleName: await store.role(role), objects } };
}

test("rotation polls give the same account and versions, and ask the store for nothing", async () => {
  const { role, parameters } = await databaseClass();
  const proxy = await startFaultProxy(store);
  const provider = await startProvider(store, proxy);
  const pod = newPod();
  const [first, rival] = await Promise.all([provider.mount(pod, parameters), provider.mount(pod, parameters)]);
  expect(rival).toEqual(first);
  for (let poll = 0; poll < 20; poll++) expect(await provider.mount(pod, parameters)).toEqual(first);
  expect([proxy.count(/login/), proxy.count(/^GET database/)]).toEqual([1, 1]);
  expect(await store.postgres.accepts(first.files)).toBe(true);
  expect(await store.postgres.accounts(role)).toEqual([first.files.username]);
});

test("a restarted provider goes on renewing each pod's lease, and revokes only that of the pod that ended", async () => {
  const { role, parameters } = await databaseClass({ ttl: "20s" });
  const proxy = await startFaultProxy(store);
  const earlier = await startProvider(store, proxy);
  const [ending, staying] = [newPod(), newPod()];
  await earlier.mount(ending, parameters);
  const kept = await earlier.mount(staying, parameters);
  await earlier.stop();

  const provider = await startProvider(store, { address: proxy.address, folder: earlier.folder });
  await provider.release(ending);
  await expect.poll(() => proxy.count(/leases\/renew/)).toBeGreaterThan(0);
  expect(await provider.mount(staying, parameters)).toEqual(kept);
  await expect.poll(() => store.postgres.accounts(role)).toEqual([kept.files.username]);
  expect(proxy.count(/login/)).toBe(2);
  expect(readdirSync(provider.stateDir)).toHaveLength(1);
});

test("a lease that cannot be renewed is replaced, both files together", async () => {
  const { parameters } = await databaseClass({ ttl: "8s", max: "8s" });
  const provider = await startProvider(store);
  const pod = newPod();
  const first = await provider.mount(pod, parameters);
  let next;
  const poll = async () => {
    next = await provider.mount(pod, parameters);
    return next.files.username;
  };
  await expect.poll(poll).not.toBe(first.files.username);
  expect(next.files.password).not.toBe(first.files.password);
  expect(next.versions.password).not.toBe(first.versions.password);
});

test("a mount that keeps failing makes one login and one account, which serve once the class is corrected", async () => {
  const { role, parameters } = await databaseClass();
  const provider = await startProvider(store);
  const pod = newPod();
  const wrong = {
    ...parameters,
    objects: [...parameters.objects, { ...parameters.objects[0], objectName: "host", secretKey: "host" }],
  };
  for (let attempt = 0; attempt < 3; attempt++) {
    await expect(provider.mount(pod, wrong)).rejects.toThrow(
      /objects\[2\]\.secretKey: .* no key "host"\. Its keys are password and username/,
    );
  }
  const { files } = await provider.mount(pod, parameters);
  expect(await store.postgres.accounts(role)).toEqual([files.username]);
  expect(await store.tokensOf(role)).toHaveLength(1);
});

test("a changed value changes its own version alone, and an outage keeps the last good files", async () => {
  const path = `secret/${unique("app")}`;
  await store.put(path, { a: "1", b: "1" });
  const proxy = await startFaultProxy(store);
  const provider = await startProvider(store, proxy);
  const objects = ["a", "b"].map((key) => ({ objectName: key, secretPath: path, secretKey: key }));
  const pod = newPod();
  const mount = () => provider.mount(pod, { objects, refreshInterval: "1s" });
  const first = await mount();
  proxy.fault = replyWith(503);
  await store.put(path, { a: "2", b: "1" });
  await expect.poll(provider.logged).toContain("MIMIR_STORE_UNAVAILABLE");
  expect(await mount()).toEqual(first);
  proxy.fault = undefined;
  await expect.poll(async () => (await mount()).files).toEqual({ a: "2", b: "1" });
  const { versions } = await mount();
  expect([versions.a === first.versions.a, versions.b === first.versions.b]).toEqual([false, true]);
});

test("the pod's token is used and is neither logged nor saved, and only the owner can read the state", async () => {
  const { parameters } = await databaseClass();
  const provider = await startProvider(store);
  const token = store.reviewer.issue({ namespace: "shop", name: "default" });
  const tokens = JSON.stringify({ vault: { token, expirationTimestamp: new Date(Date.now() + 3_600_000) } });
  const supplied = { ...parameters, "csi.storage.k8s.io/serviceAccount.tokens": tokens };
  const { files } = await provider.mount(newPod(), supplied);
  const cutOff = { ...supplied, "csi.storage.k8s.io/serviceAccount.tokens": tokens.slice(0, -9) };
  const refusal = await provider.mount(newPod(), cutOff).catch(String);
  expect(refusal).toContain("MIMIR_VALUE_INVALID attributes");
  expect(provider.requested).toEqual([]);

  const record = join(provider.stateDir, readdirSync(provider.stateDir)[0]);
  expect(provider.logged() + refusal + readFileSync(record, "utf8")).not.toContain(token.slice(-20));
  expect(provider.logged()).not.toContain(files.password);
  expect([provider.stateDir, record, provider.socket].map((path) => statSync(path).mode & 0o777)).toEqual([
    0o700, 0o600, 0o600,
  ]);
});

test.each([
  ["is damaged", (text) => text.replace('"shop"', '"shoq"')],
  ["is from a later release", (text) => text.replace('"version":1', '"version":2')],
])("state that %s is reported, and the pod is served afresh", async (flaw, spoil) => {
  const { parameters } = await databaseClass();
  const earlier = await startProvider(store);
  const pod = newPod();
  await earlier.mount(pod, parameters);
  await earlier.stop();
  const record = join(earlier.stateDir, readdirSync(earlier.stateDir)[0]);
  writeFileSync(record, spoil(readFileSync(record, "utf8")));

  const provider = await startProvider(store, { folder: earlier.folder });
  expect(provider.logged()).toContain(`The saved state ${flaw}`);
  expect(await store.postgres.accepts((await provider.mount(pod, parameters)).files)).toBe(true);
});
