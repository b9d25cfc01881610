import { expect, test } from "vitest";
import { startFaultProxy } from "../support/fault-proxy.js";
import { scratch, startMimir } from "../support/scratch.js";
import { unique, useStore } from "../support/store.js";
import { recordIn, sealed } from "../support/volume-records.js";
import { NAMESPACE, OPERATOR_NAMESPACE, operatorOn } from "./running-operator.js";

const store = useStore({ database: true });

/** A stopped operator whose MimirSecret holds a database account. */
async function savedAccount() {
  const role = await store.role(await store.databaseRole(unique("app")));
  const operator = await operatorOn(store);
  const { cluster } = operator;
  cluster.put("deployments", NAMESPACE, { metadata: { name: "web" }, spec: { template: {} } });
  await operator.apply({ mimirPath: `database/creds/${role}`, role, restart: [{ kind: "Deployment", name: "web" }] });
  await operator.stopFirstReplica();
  const saved = cluster.get("secrets", OPERATOR_NAMESPACE, `mimir-secret-${operator.resource().metadata.uid}`);
  const save = (record, name = saved.metadata.name) => {
    const data = { "state.json": sealed(record).toString("base64") };
    cluster.put("secrets", OPERATOR_NAMESPACE, { ...saved, metadata: { ...saved.metadata, name }, data }, "mimir");
  };
  const record = recordIn(atob(saved.data["state.json"]));
  return { ...operator, record, save, credential: operator.data(), accounts: () => store.postgres.accounts(role) };
}

test("a record that is whole but misshapen is reported, and does not stop the takeover", async () => {
  const { save, record, startReplica, cluster, data, credential, logged } = await savedAccount();
  const spoilt = [{}, { ...record, owner: null }, { ...record, stock: { files: 1 } }];
  for (const [index, each] of spoilt.entries()) save(each, `mimir-secret-${index}`);
  cluster.delete("secrets", NAMESPACE, "app");
  startReplica();
  await expect.poll(data).toEqual(credential);
  expect(logged.filter((line) => line.startsWith("MIMIR_STATE_DAMAGED"))).toHaveLength(3);
});

test("a record with a reply that cannot be loaded costs its own resource a new account, and nothing else", async () => {
  const { save, record, startReplica, data, credential, logged } = await savedAccount();
  record.stock.state.holdings[0].version.reply = "not JSON";
  save(record);
  startReplica();
  await expect.poll(() => data().username).not.toBe(credential.username);
  expect([await store.postgres.accepts(data()), logged.join()]).toEqual([
    true,
    expect.stringContaining("STATE_DAMAGED"),
  ]);
});

test("a record beyond its namespace's share keeps its account and its Secret, and restarts nothing", async () => {
  const { save, record, startReplica, cluster, accounts, credential, logged } = await savedAccount();
  record.stock.files.push(["padding", Buffer.alloc(500_000).toString("base64"), 0o400, 1]);
  save(record);
  const stop = startReplica({ memoryLimit: 2 ** 21 });
  const saved = () => cluster.get("secrets", OPERATOR_NAMESPACE, `mimir-secret-${record.owner.uid}`).data["state.json"];
  await expect.poll(() => recordIn(atob(saved())).stock.files.map(([name]) => name)).toEqual(["password", "username"]);
  await stop();
  expect(logged.join()).toContain("too large to take over whole");
  expect([await accounts(), cluster.versionsOf("secrets", NAMESPACE, "app").length]).toEqual([
    [credential.username],
    1,
  ]);
  expect(cluster.requests).not.toContain("PATCH deployments");
});

/** Starts an operator that has room for the record's credentials alone. */
function takeOverCutDown({ save, record, startReplica }) {
  record.stock.files.push(["padding", Buffer.alloc(500_000).toString("base64"), 0o400, 1]);
  save(record);
  startReplica({ memoryLimit: 2 ** 21 });
}

test("a restart that was owed is carried out, though its record was cut down", async () => {
  const saved = await savedAccount();
  saved.record.settled -= 1;
  takeOverCutDown(saved);
  await expect.poll(() => saved.cluster.requests).toContain("PATCH deployments");
});

test("a resource with a slip in its spec is kept current, though its record was cut down", async () => {
  const saved = await savedAccount();
  saved.cluster.patch("mimirsecrets", NAMESPACE, "app", { spec: { refreshInterval: "soon" } });
  saved.cluster.delete("secrets", NAMESPACE, "app");
  takeOverCutDown(saved);
  await expect.poll(saved.data).toEqual(saved.credential);
});

test("what was in progress when the operator was killed is set aside with a warning, and an edit is tried at once", async () => {
  await store.put("secret/app", { key: "value" });
  const proxy = Object.assign(await startFaultProxy(store), { only: /^GET api/, fault() {} });
  const { cluster, stopFirstReplica, condition, events, apply, data } = await operatorOn(store);
  await stopFirstReplica();
  const args = ["operator", `--store-address=${proxy.address}`, `--scratch-dir=${scratch()}`];
  const start = () => startMimir(args, { KUBECONFIG: process.env.KUBECONFIG });
  cluster.put("mimirsecrets", NAMESPACE, { metadata: { name: "app" }, spec: { mimirPath: "api/app" } });
  const first = start();
  await expect.poll(() => proxy.count(/^GET api/)).toBe(1);
  await first.stop("SIGKILL");
  // Saves waiting for it to run out.
  cluster.delete("leases", "default", "mimir-operator");

  start();
  await expect.poll(() => condition()?.reason).toBe("SetAside");
  await expect.poll(events).toEqual(["Warning SetAside"]);
  expect(proxy.count(/^GET api/)).toBe(1);
  await apply({ mimirPath: "secret/app" });
  expect(data()).toEqual({ key: "value" });
});
