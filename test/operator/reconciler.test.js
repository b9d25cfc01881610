import { expect, test } from "vitest";
import { unique, useStore } from "../support/store.js";
import { NAMESPACE, operatorOn } from "./running-operator.js";

const store = useStore();

/** An operator, and a spec for a secret that holds `password: canary-1`. */
async function setUp(options) {
  const mimirPath = unique("secret/app");
  const rotate = (password) => store.put(mimirPath, { password });
  await rotate("canary-1");
  return { ...(await operatorOn(store, options)), rotate, spec: { mimirPath, refreshInterval: "1s" } };
}

test("a MimirSecret gets a Secret that it owns, a Ready status and an Event", async () => {
  const { apply, spec, data, secret, resource, events } = await setUp();
  await apply(spec);
  expect(data()).toEqual({ password: "canary-1" });
  expect(secret()).toMatchObject({
    type: "Opaque",
    metadata: {
      labels: { "mimir.norncorp.com/managed": "true" },
      ownerReferences: [{ kind: "MimirSecret", name: "app", uid: resource().metadata.uid, controller: true }],
    },
  });
  expect(resource().status).toEqual({
    observedGeneration: 1,
    secretName: "app",
    lastChangeTime: expect.any(String),
    conditions: [expect.objectContaining({ type: "Ready", reason: "Synced", message: "Secret app is current." })],
  });
  expect(events()).toEqual(["Normal Created"]);
});

test("the Secret follows the store and the spec, and is written once for each change", async () => {
  const { apply, spec, rotate, data, events, cluster } = await setUp();
  await apply(spec);
  await rotate("canary-2");
  await expect.poll(data).toEqual({ password: "canary-2" });
  const templates = { url: `db://{{ secret "${spec.mimirPath}" "password" }}` };
  await apply({ target: { data: { pw: "password" }, templates } });
  expect(data()).toEqual({ pw: "canary-2", url: "db://canary-2" });
  expect(cluster.versionsOf("secrets", NAMESPACE, "app")).toHaveLength(3);
  expect(events()).toEqual(["Normal Created", "Normal Updated", "Normal Updated"]);
});

test("an edited Secret is repaired, and keeps the annotations that others gave it", async () => {
  const { apply, spec, data, secret, events, cluster } = await setUp();
  await apply({ ...spec, refreshInterval: "1h" });
  const edit = { metadata: { annotations: { team: "a" } }, data: { password: btoa("edited"), extra: btoa("x") } };
  cluster.patch("secrets", NAMESPACE, "app", edit);
  await expect.poll(events).toEqual(["Normal Created", "Normal Repaired"]);
  expect([data(), secret().metadata.annotations]).toEqual([{ password: "canary-1" }, { team: "a" }]);
});

test("a deleted Secret is made again", async () => {
  const { apply, spec, data, events, cluster } = await setUp();
  await apply({ ...spec, refreshInterval: "1h" });
  cluster.delete("secrets", NAMESPACE, "app");
  await expect.poll(events).toEqual(["Normal Created", "Normal Repaired"]);
  expect(data()).toEqual({ password: "canary-1" });
});

test("somebody else's Secret is left alone, until they delete it", async () => {
  const { apply, spec, data, secret, condition, untilReady, events, cluster } = await setUp();
  const theirs = cluster.put("secrets", NAMESPACE, { metadata: { name: "app" }, data: { key: btoa("theirs") } });
  await apply(spec, "False");
  expect([condition().reason, secret()]).toEqual(["TargetNotOwned", theirs]);
  await expect.poll(events).toEqual(["Warning TargetNotOwned"]);
  cluster.delete("secrets", NAMESPACE, "app");
  await untilReady();
  expect(data()).toEqual({ password: "canary-1" });
});

test("an invalid edit is reported, and the last valid spec goes on being served", async () => {
  const { apply, spec, rotate, data, condition } = await setUp();
  await apply(spec);
  await apply({ target: { templates: { broken: "{{ if }}" } } }, "False");
  expect(condition().message).toContain("spec.target.templates.broken");
  expect(data()).toEqual({ password: "canary-1" });
  await rotate("canary-2");
  await expect.poll(data).toEqual({ password: "canary-2" });
});

test("a missing key keeps the last good data, and no status, Event or log line shows a value", async () => {
  const { apply, spec, data, condition, events, cluster, logged } = await setUp();
  await apply(spec);
  await apply({ target: { data: { pw: "pasword" } } }, "False");
  expect([condition().reason, data()]).toEqual(["KeyMissing", { password: "canary-1" }]);
  await apply({ target: { data: { pw: "password" } } });
  await expect.poll(events).toEqual(["Normal Created", "Warning KeyMissing", "Normal Updated", "Normal Recovered"]);
  const shown = [cluster.versionsOf("mimirsecrets", NAMESPACE, "app"), cluster.list("events"), logged];
  expect(JSON.stringify(shown)).not.toContain("canary");
});

test("a renamed target gets the data, and the old Secret is deleted", async () => {
  const { apply, spec, data, resource } = await setUp();
  await apply(spec);
  await apply({ target: { name: "renamed" } });
  expect([data("app"), data("renamed")]).toEqual([undefined, { password: "canary-1" }]);
  expect(resource().status.secretName).toBe("renamed");
});

test("a workload restarts once for each change, and not for the first fill, a repair or a new operator", async () => {
  const { apply, spec, rotate, data, resource, events, cluster, stopFirstReplica, startReplica } = await setUp();
  cluster.put("deployments", NAMESPACE, { metadata: { name: "web" }, spec: { template: {} } });
  const restarts = () => cluster.get("deployments", NAMESPACE, "web").metadata.generation - 1;
  const untilRestarted = async (count) => {
    await expect.poll(() => events().filter((event) => event === "Normal Restarted")).toHaveLength(count);
    await expect.poll(() => resource().status.pendingRestarts).toBeUndefined();
  };
  await apply({ ...spec, restart: [{ kind: "Deployment", name: "web" }] });
  expect(restarts()).toBe(0);
  await rotate("canary-2");
  await untilRestarted(1);
  expect([restarts(), data()]).toEqual([1, { password: "canary-2" }]);

  await stopFirstReplica();
  cluster.delete("secrets", NAMESPACE, "app");
  startReplica();
  await expect.poll(data).toEqual({ password: "canary-2" });
  await rotate("canary-3");
  await expect.poll(data).toEqual({ password: "canary-3" });
  await untilRestarted(2);
  expect(restarts()).toBe(2);
  expect(cluster.requests.filter((request) => request === "PATCH deployments")).toHaveLength(2);
});

test("with an hour between restarts, one of two workloads is restarted and the other stays pending", async () => {
  const { apply, spec, rotate, resource, cluster, stopFirstReplica } = await setUp({ restartSpacing: 3_600_000 });
  const names = ["web", "worker"];
  for (const name of names) cluster.put("deployments", NAMESPACE, { metadata: { name }, spec: { template: {} } });
  await apply({ ...spec, restart: names.map((name) => ({ kind: "Deployment", name })) });
  await rotate("canary-2");
  await expect.poll(() => resource().status.pendingRestarts).toEqual(["Deployment/worker"]);
  await stopFirstReplica();
  expect(names.map((name) => cluster.get("deployments", NAMESPACE, name).metadata.generation - 1)).toEqual([1, 0]);
});
