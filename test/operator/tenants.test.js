import { expect, test } from "vitest";
import { times } from "../support/costly-pods.js";
import { startFaultProxy } from "../support/fault-proxy.js";
import { unique, useStore } from "../support/store.js";
import { NAMESPACE, operatorOn } from "./running-operator.js";

const store = useStore();

/** An operator, a secret, and shorthands for the MimirSecrets of a second namespace. */
async function setUp({ address = store.address, ...options } = {}) {
  const mimirPath = unique("secret/app");
  await store.put(mimirPath, { password: "first" });
  const operator = await operatorOn({ address, reviewer: store.reviewer }, options);
  const { cluster } = operator;
  const hog = {
    put: (name, spec) => cluster.patch("mimirsecrets", "hog", name, { metadata: { name }, spec }),
    status: (name) => cluster.get("mimirsecrets", "hog", name).status,
    reasons: () => cluster.list("mimirsecrets", "hog").map(({ status }) => status?.conditions[0].reason),
  };
  return { ...operator, hog, mimirPath };
}

test("a restart does not wait for another namespace's hundred missing workloads", async () => {
  const { apply, hog, mimirPath, cluster, events } = await setUp({ restartSpacing: 1000 });
  const hogPath = unique("secret/hog");
  await store.put(hogPath, { password: "first" });
  cluster.put("deployments", NAMESPACE, { metadata: { name: "web" }, spec: { template: {} } });
  const restart = times(100, (index) => ({ kind: "Deployment", name: `missing-${index}` }));
  hog.put("many", { mimirPath: hogPath, refreshInterval: "1s", restart });
  await apply({ mimirPath, refreshInterval: "1s", restart: [{ kind: "Deployment", name: "web" }] });
  await expect.poll(hog.reasons).toEqual(["Synced"]);
  await store.put(hogPath, { password: "second" });
  await expect.poll(() => hog.status("many").pendingRestarts).toBeDefined();
  await store.put(mimirPath, { password: "second" });
  await expect.poll(events).toContain("Normal Restarted");
  expect(hog.status("many").pendingRestarts.length).toBeGreaterThan(50);
});

test("a new MimirSecret is served ahead of another namespace's backlog, whose Events are limited", async () => {
  const { apply, hog, cluster, events } = await setUp();
  for (let index = 0; index < 300; index++) hog.put(`bad-${index}`, { mimirPath: "secret/../sys" });
  await apply({ target: { templates: { key: "text" } } });
  await expect.poll(() => hog.reasons().includes(undefined)).toBe(false);
  expect(events()).toEqual(["Normal Created"]);
  const { resourceVersion } = cluster.get("secrets", NAMESPACE, "app").metadata;
  const servedLater = cluster
    .list("mimirsecrets", "hog")
    .filter(({ metadata }) => +metadata.resourceVersion > +resourceVersion);
  expect(servedLater.length).toBeGreaterThan(0);
  expect(cluster.list("events", "hog").length).toBeLessThan(150);
});

test("logins that hang in one namespace, each for another role, hold up nobody else's", async () => {
  const proxy = Object.assign(await startFaultProxy(store), { only: /slow\/login/, fault() {} });
  const { apply, hog, mimirPath, data } = await setUp({ address: proxy.address });
  for (let index = 0; index < 60; index++)
    hog.put(`app-${index}`, { mimirPath: `mount${index}/app`, role: `role-${index}`, store: { authPath: "slow" } });
  await expect.poll(() => proxy.count(/slow\/login/)).toBeGreaterThanOrEqual(12);
  await apply({ mimirPath });
  expect(data()).toEqual({ password: "first" });
  await expect.poll(() => proxy.inFlight).toBe(12);
  proxy.fault = undefined;
});

test("a spec that is edited in a loop holds up nobody else, and its last edit is served", async () => {
  const { apply, hog, mimirPath, cluster } = await setUp();
  let edits = 0;
  const loop = setInterval(() => hog.put("app", { target: { templates: { key: `edit ${++edits}` } } }), 5);
  await apply({ mimirPath }).finally(() => clearInterval(loop));
  await expect.poll(() => cluster.get("secrets", "hog", "app")?.data.key).toBe(btoa(`edit ${edits}`));
});

test("a namespace over its share of memory fails alone, and is served once it has made room", async () => {
  const { apply, hog, mimirPath, cluster } = await setUp({ memoryLimit: 2 ** 20 });
  for (const name of ["a", "b", "c", "d"]) hog.put(name, { mimirPath });
  await expect.poll(hog.reasons).toEqual(["Synced", "Synced", "Synced", "OverBudget"]);
  expect(hog.status("d").conditions[0].message).toMatch(/namespace hog: .* share of .* raise the memory limit/);
  await apply({ mimirPath });
  cluster.delete("mimirsecrets", "hog", "a");
  await expect.poll(hog.reasons, { timeout: 55_000 }).toEqual(["Synced", "Synced", "Synced"]);
}, 90_000);

test("an edit for which there is no room is reported, and the last spec is still served by the next operator", async () => {
  const { apply, mimirPath, condition, data, stopFirstReplica, startReplica } = await setUp({ memoryLimit: 2 ** 20 });
  await apply({ mimirPath, refreshInterval: "1s" });
  await apply({ target: { templates: { long: "x".repeat(100_000) } } }, "False");
  await stopFirstReplica();
  startReplica();
  await store.put(mimirPath, { password: "second" });
  await expect.poll(data).toEqual({ password: "second" });
  expect(condition().reason).toBe("OverBudget");
});

test("a Secret that names another namespace's MimirSecret as its owner makes no work for it", async () => {
  const { apply, hog, mimirPath, cluster, resource, secret } = await setUp();
  await apply({ mimirPath });
  const reads = () => cluster.requests.filter((request) => request === "GET secrets").length;
  const before = reads();
  const { labels } = secret().metadata;
  const ownerReferences = [{ kind: "MimirSecret", name: "app", uid: resource().metadata.uid, controller: true }];
  cluster.put("secrets", "hog", { metadata: { name: "decoy", labels, ownerReferences } });
  // It reads no Secret, and is served after the watch has told of the decoy.
  hog.put("invalid", { mimirPath: "secret/../sys" });
  await expect.poll(() => cluster.list("events", "hog")).toHaveLength(1);
  expect(reads()).toBe(before);
});
