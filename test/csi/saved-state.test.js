import { cpSync, mkdirSync, readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { CrashGuard } from "../../controller/crash-guard.ts";
import { seededRandom } from "../simulation/virtual-clock.js";
import { hugeOutputObjects } from "../support/costly-resources.js";
import { startFaultProxy } from "../support/fault-proxy.js";
import { scratch } from "../support/scratch.js";
import { unique, useStore } from "../support/store.js";
import { recordIn, sealed, withHugeFiles } from "../support/volume-records.js";
import { newPod, skippingClock, startProvider } from "./running-provider.js";

const store = useStore({ database: true });

async function classWithAccount(lifetimes) {
  const [role, path] = [await store.databaseRole(unique("csi"), lifetimes), unique("secret/app")];
  await store.put(path, { key: "first" });
  const objects = [
    { objectName: "username", secretPath: `database/creds/${role}`, secretKey: "username" },
    { objectName: "setting", secretPath: path, secretKey: "key" },
  ];
  const parameters = { roleName: await store.role(role), refreshInterval: "1s", objects };
  return { path, parameters, accounts: () => store.postgres.accounts(role) };
}

/** A stopped provider's folder, with the record of one pod that has a database account. */
async function savedVolume(options) {
  const [made, provider, pod] = [await classWithAccount(), await startProvider(store, options), newPod()];
  const { files } = await provider.mount(pod, made.parameters);
  await provider.stop();
  const [name] = readdirSync(provider.stateDir);
  const file = join(provider.stateDir, name);
  const restart = (settings) => startProvider(store, { ...options, ...settings, folder: provider.folder });
  return {
    ...made,
    pod,
    files,
    file,
    id: name.slice(0, 64),
    record: recordIn(readFileSync(file)),
    restart,
    stateDir: provider.stateDir,
  };
}

const asTheReleaseSavedAHugeClass = ({ file, record }) =>
  writeFileSync(file, sealed(withHugeFiles({ ...record, order: { ...record.order, objects: hugeOutputObjects() } })));

test("a deleted pod's record of 85 MB is dropped, and its account revoked, without rendering", async () => {
  const saved = await savedVolume();
  asTheReleaseSavedAHugeClass(saved);
  const provider = await saved.restart();
  expect(statSync(saved.file).size).toBeLessThan(100_000);
  await provider.release(saved.pod);
  await expect.poll(saved.accounts).toEqual([]);
  expect(readdirSync(saved.stateDir)).toEqual([]);
  expect(provider.logged()).toContain("too large to take over whole");
  expect(provider.logged()).not.toMatch(/OVER_BUDGET|files published/);
});

test("a pod whose record was too large keeps its account once its class is corrected", async () => {
  const saved = await savedVolume();
  asTheReleaseSavedAHugeClass(saved);
  const provider = await saved.restart();
  expect((await provider.mount(saved.pod, saved.parameters)).files).toEqual(saved.files);
  expect(await saved.accounts()).toEqual([saved.files.username]);
});

test("nothing is rendered from a record until the driver asks, and then its first poll gets current files", async () => {
  const proxy = await startFaultProxy(store);
  const saved = await savedVolume({ address: proxy.address });
  await store.put(saved.path, { key: "second" });
  const [reads, provider] = [proxy.count(/^GET secret/), await saved.restart()];
  await expect.poll(() => proxy.count(/^GET secret/)).toBeGreaterThan(reads + 1);
  expect(provider.logged()).not.toContain("files published");
  expect((await provider.mount(saved.pod, saved.parameters)).files).toEqual({ ...saved.files, setting: "second" });
});

test("records beyond a namespace's share of memory keep their accounts", async () => {
  const saved = await savedVolume();
  const padding = ["padding", Buffer.alloc(2 ** 20).toString("base64"), 0o400, 1];
  const { stock } = saved.record;
  writeFileSync(saved.file, sealed({ ...saved.record, stock: { ...stock, files: [...stock.files, padding] } }));
  const provider = await saved.restart({ memoryLimit: 8 * 2 ** 20 });
  expect(provider.logged()).toContain("too large to take over whole");
  expect((await provider.mount(saved.pod, saved.parameters)).files).toEqual(saved.files);
});

test("a record that is too large because of its replies keeps its account", async () => {
  const saved = await savedVolume();
  const { holdings } = saved.record.stock.state;
  const setting = holdings.find(({ upkeep }) => upkeep.kind === "poll");
  const version = { ...setting.version, reply: JSON.stringify({ data: { key: '"'.repeat(2 ** 20) } }) };
  for (const path of ["a", "b", "c", "d"])
    holdings.unshift({ ...setting, request: { ...setting.request, path }, version });
  writeFileSync(saved.file, sealed(saved.record));
  const provider = await saved.restart();
  expect(provider.logged()).toContain("too large to take over whole");
  expect((await provider.mount(saved.pod, saved.parameters)).files).toEqual(saved.files);
});

test("a record that is cut down keeps its data key, which the store would never give again", async () => {
  await store.call("POST", "sys/mounts/transit", { type: "transit" });
  await store.call("POST", "transit/keys/app", {});
  const objects = [
    { objectName: "key", secretPath: "transit/datakey/plaintext/app", method: "POST", secretKey: "plaintext" },
  ];
  const [earlier, pod] = [await startProvider(store), newPod()];
  const { files } = await earlier.mount(pod, { objects });
  await earlier.stop();
  crashDuring({ stateDir: earlier.stateDir, id: readdirSync(earlier.stateDir)[0].slice(0, 64) });
  const provider = await startProvider(store, { folder: earlier.folder });
  expect(provider.logged()).toContain("Its credentials are kept");
  expect((await provider.mount(pod, { objects })).files).toEqual(files);
});

test.for([
  ["empty", (file) => writeFileSync(file, "")],
  ["a folder", (file) => mkdirSync(join(file, "inner"), { recursive: true })],
  ["3 GiB of zeros", (file) => [writeFileSync(file, ""), truncateSync(file, 3 * 2 ** 30)]],
  ["compressed", (file) => writeFileSync(file, gzipSync(Buffer.alloc(2 ** 26)))],
  ["five million empty objects", (file) => writeFileSync(file, `[${"{},".repeat(5_000_000)}{}]`)],
  ["nested deeply", (file) => writeFileSync(file, `{"record":${"[".repeat(100_000)}${"]".repeat(100_000)}}`)],
  ["whole but not a volume's", (file) => writeFileSync(file, sealed({ order: null }))],
])("a record that is %s is reported and removed, and its neighbour is served", async ([, make]) => {
  const saved = await savedVolume();
  make(join(saved.stateDir, `${"0".repeat(64)}.json`));
  const provider = await saved.restart();
  expect(provider.logged()).toContain("MIMIR_STATE_DAMAGED");
  expect(readdirSync(saved.stateDir)).not.toContain(`${"0".repeat(64)}.json`);
  expect((await provider.mount(saved.pod, saved.parameters)).files).toEqual(saved.files);
});

function* placesIn(value) {
  for (const key of value && typeof value === "object" ? Object.keys(value) : []) {
    yield [value, key];
    yield* placesIn(value[key]);
  }
}

test("whatever one field of a whole record holds, the provider starts and serves the pod", async () => {
  const saved = await savedVolume();
  const random = seededRandom(16);
  const count = [...placesIn(saved.record.stock)].length;
  for (let index = 0; index < count; index++) {
    const record = structuredClone(saved.record);
    const [parent, key] = [...placesIn(record.stock)][index];
    const values = [undefined, null, "x", -1, 1e300, [], {}, [[]], true];
    parent[key] = values[Math.floor(random() * values.length)];
    writeFileSync(saved.file, sealed(record));
    const provider = await saved.restart();
    const mount = () => provider.mount(saved.pod, saved.parameters).then(({ files }) => Object.keys(files), String);
    await expect
      .poll(mount, { message: `${key} = ${JSON.stringify(parent[key])}`, timeout: 10_000 })
      .toEqual(["username", "setting"]);
    await provider.stop();
  }
}, 180_000);

/** Leaves the mark that a process leaves when it ends during this work. */
const crashDuring = (saved) => new CrashGuard(saved.stateDir).begin(saved.id);

test("a record that was being read at a crash keeps its account, and after a second crash it is dropped", async () => {
  const saved = await savedVolume();
  crashDuring(saved);
  const second = await saved.restart();
  expect(second.logged()).toContain("MIMIR_SET_ASIDE");
  expect((await second.mount(saved.pod, saved.parameters)).files).toEqual(saved.files);
  await second.stop();

  crashDuring(saved);
  crashDuring(saved);
  const third = await saved.restart();
  expect([third.logged(), readdirSync(saved.stateDir)]).toEqual([expect.stringContaining("two crashes in a row"), []]);
});

test("a volume that was in progress at a kill is set aside for a while, and its lease is renewed meanwhile", async () => {
  const { parameters, accounts } = await classWithAccount({ ttl: "10s" });
  const proxy = Object.assign(await startFaultProxy(store), { only: /^GET secret/, fault() {} });
  const [killed, pod, folder] = [await startProvider(store, { address: proxy.address }), newPod(), scratch()];
  killed.mount(pod, parameters).catch(() => {});
  const saved = () => readdirSync(killed.stateDir).map((name) => readFileSync(join(killed.stateDir, name), "utf8"));
  await expect.poll(() => saved().join()).toContain("leaseId");
  // What a kill at this moment would leave.
  cpSync(killed.stateDir, join(folder, "state"), { recursive: true });
  proxy.fault = undefined;
  await killed.stop();

  const provider = await startProvider(store, { address: proxy.address, folder });
  const renewals = proxy.count(/leases\/renew/);
  await expect(provider.mount(pod, parameters)).rejects.toThrow("MIMIR_SET_ASIDE");
  await expect.poll(() => proxy.count(/leases\/renew/)).toBeGreaterThan(renewals);
  await expect(provider.mount(pod, parameters)).rejects.toThrow("MIMIR_SET_ASIDE");
  const edited = { ...parameters, objects: parameters.objects.slice(0, 1) };
  expect([(await provider.mount(pod, edited)).files.username]).toEqual(await accounts());
});

/** The successor of a provider that was killed while it waited for a volume's secret. Its first pause is 30 seconds. */
async function restartedAfterKill() {
  await store.put("secret/app", { key: "value" });
  const parameters = { objects: [{ objectName: "key", secretPath: "secret/app", secretKey: "key" }] };
  const proxy = Object.assign(await startFaultProxy(store), { only: /^GET secret/, fault() {} });
  const [killed, pod, folder] = [await startProvider(store, { address: proxy.address }), newPod(), scratch()];
  killed.mount(pod, parameters).catch(() => {});
  await expect.poll(() => proxy.count(/^GET secret/)).toBe(1);
  cpSync(killed.stateDir, join(folder, "state"), { recursive: true });
  proxy.fault = undefined;
  await killed.stop();
  const clock = Object.assign(skippingClock(), { random: () => 0 });
  const provider = await startProvider(store, { address: proxy.address, folder, clock });
  return { clock, outcome: () => provider.outcome(pod, parameters) };
}

test("a volume is not set aside for a kill that lies further back than its pause", async () => {
  const { clock, outcome } = await restartedAfterKill();
  clock.skip(30_000);
  expect(await outcome()).toBe("mounted");
});

test("a volume that is set aside is rendered at the time that its error names", async () => {
  const { clock, outcome } = await restartedAfterKill();
  const [, time] = /^MIMIR_SET_ASIDE .* before (\S+Z)/.exec(await outcome());
  clock.skip(Date.parse(time) - clock.now());
  await expect.poll(outcome, { timeout: 15_000 }).toBe("mounted");
});

/** A stopped provider whose volume has its files, and the mark of a render that was caught by `crashes` kills in a row. */
async function publishedAndKilled(crashes, lifetimes) {
  const { path, parameters } = await classWithAccount(lifetimes);
  const proxy = Object.assign(await startFaultProxy(store), { only: /^GET secret/, fault() {} });
  const [hung, pod] = [await startProvider(store, { address: proxy.address }), newPod()];
  hung.mount(pod, parameters).catch(() => {});
  await expect.poll(() => proxy.count(/^GET secret/)).toBe(1);
  const mark = readdirSync(hung.stateDir).find((name) => name.endsWith(".mark"));
  await hung.stop();
  proxy.fault = undefined;
  const killed = await startProvider(store, { address: proxy.address });
  const { files } = await killed.mount(pod, parameters);
  await killed.stop();
  for (let crash = 0; crash < crashes; crash++) new CrashGuard(killed.stateDir).begin(mark.replace(".mark", ""));
  const record = readdirSync(killed.stateDir).find((name) => name.endsWith(".json"));
  const { holdings } = recordIn(readFileSync(join(killed.stateDir, record))).stock.state;
  const { leaseId } = holdings.find(({ upkeep }) => upkeep.leaseId).upkeep;
  return {
    path,
    mark,
    username: files.username,
    revoke: () => store.call("PUT", "sys/leases/revoke", { lease_id: leaseId, sync: true }),
    async restart() {
      const provider = await startProvider(store, { address: proxy.address, folder: killed.folder });
      return { provider, username: async () => (await provider.mount(pod, parameters)).files.username };
    },
  };
}

test.for([
  ["reaches its maximum lifetime", { ttl: "8s", max: "8s" }],
  ["is revoked", undefined],
])("after one kill, an account that %s is replaced without the pause", async ([, lifetimes]) => {
  const saved = await publishedAndKilled(1, lifetimes);
  if (!lifetimes) await saved.revoke();
  const { username } = await saved.restart();
  // The pause would last 30 seconds or more.
  await expect.poll(username, { timeout: 25_000 }).not.toBe(saved.username);
});

test("after two kills in a row, a volume is set aside even though its account was replaced", async () => {
  const saved = await publishedAndKilled(2);
  await saved.revoke();
  const { provider, username } = await saved.restart();
  await expect.poll(provider.logged).toContain("credential issued");
  await expect.poll(() => username().then(provider.logged)).toContain("MIMIR_SET_ASIDE");
  expect(await username()).toBe(saved.username);
});

test("an account that is replaced during the first pause reaches the pod, and the kill still counts", async () => {
  const saved = await publishedAndKilled(1);
  const { provider, username } = await saved.restart();
  await store.put(saved.path, { key: "second" });
  await expect.poll(() => username().then(provider.logged)).toContain("MIMIR_SET_ASIDE");
  await saved.revoke();
  await expect.poll(username, { timeout: 20_000 }).not.toBe(saved.username);
  // Only the last good secrets have been rendered. If the new ones end the process, that is its second crash.
  expect(readdirSync(provider.stateDir)).toContain(saved.mark);
});
