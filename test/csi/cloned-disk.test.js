import { cpSync, readdirSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { CrashGuard } from "../../controller/crash-guard.ts";
import { Stores } from "../../controller/stores.ts";
import { VolumeRecords } from "../../csi/records.ts";
import { runProvider } from "../../csi/run.ts";
import { DEFAULT_POLICY } from "../../webhook/policy.ts";
import { quiet, standInApi } from "../operator/api-stand-in.js";
import { startFaultProxy } from "../support/fault-proxy.js";
import { scratch } from "../support/scratch.js";
import { unique, useStore } from "../support/store.js";
import { newPod, startProvider } from "./running-provider.js";

const store = useStore({ database: true });

/** The state of a stopped provider that holds one pod's account. With no `home`, it is as the first release wrote it. */
async function stateOf(home) {
  const role = await store.databaseRole(unique("csi"));
  const objects = [{ objectName: "username", secretPath: `database/creds/${role}`, secretKey: "username" }];
  const [proxy, uid] = [await startFaultProxy(store), newPod()];
  const provider = await startProvider(store, proxy);
  await provider.mount(uid, { roleName: await store.role(role), objects });
  await provider.stop();
  const records = new VolumeRecords(provider.stateDir, home);
  for (const [id, record] of records.load(quiet)) records.save(id, record);
  const pod = { metadata: { name: "web", namespace: "shop", uid }, spec: {}, status: { phase: "Running" } };
  return { stateDir: provider.stateDir, proxy, pod, accounts: () => store.postgres.accounts(role) };
}

/** Runs the provider on node `a` of the cluster whose service account has the uid `ours`. Gives the volumes it resumed. */
async function resumedFrom({ stateDir, proxy }, pods = []) {
  const { api } = await standInApi(({ query }) =>
    query.watch ? undefined : [200, { items: pods, metadata: { resourceVersion: "1" } }],
  );
  const claims = Buffer.from(JSON.stringify({ "kubernetes.io": { serviceaccount: { uid: "ours" } } }));
  api.connection.config.getCurrentUser().token = `e30.${claims.toString("base64url")}.signature`;
  const stores = new Stores({ ...DEFAULT_POLICY, storeAddress: proxy.address }, {});
  const stop = new AbortController();
  return new Promise((resolve, reject) => {
    const log = { ...quiet, info: ({ resumed }, message) => message === "listening" && resolve(resumed) };
    const options = { socket: join(scratch(), "mimir.sock"), stateDir, nodeName: "a", api, stores, log };
    const ended = runProvider(options, stop.signal).catch(reject);
    onTestFinished(() => {
      stop.abort();
      return ended.finally(() => stores.close());
    });
  });
}

function fromAnEarlierBoot(state) {
  for (const name of readdirSync(state.stateDir)) utimesSync(join(state.stateDir, name), 1, 1);
  return state;
}

function copied(state) {
  const stateDir = join(scratch(), "state");
  cpSync(state.stateDir, stateDir, { recursive: true });
  return { ...state, stateDir };
}

test.for([
  ["another cluster's record", () => stateOf("theirs/a")],
  ["another node's record", () => stateOf("ours/b")],
  ["the release's record from before the boot", () => stateOf().then(fromAnEarlierBoot)],
  ["the release's record that was copied here", () => stateOf().then(copied)],
])("%s is dropped with no word to the store", async ([, make]) => {
  const state = await make();
  const requests = state.proxy.count(/./);
  expect(await resumedFrom(state)).toBe(0);
  expect([readdirSync(state.stateDir), state.proxy.count(/./)]).toEqual([[], requests]);
  expect(await state.accounts()).toHaveLength(1);
});

test.for([
  ["its own record", "ours/a"],
  ["the release's record of this boot", undefined],
])("%s is taken over though the pod is gone, so that it can be cleaned up", async ([, home]) => {
  expect(await resumedFrom(await stateOf(home))).toBe(1);
});

test.for([
  ["from before a reinstallation", () => stateOf("earlier/a")],
  ["that the release wrote before the boot", () => stateOf().then(fromAnEarlierBoot)],
])("a record %s is kept while its pod is on this node, and then names its home", async ([, make]) => {
  const state = await make();
  expect(await resumedFrom(state, [state.pod])).toBe(1);
  expect([...new VolumeRecords(state.stateDir).load(quiet).values()]).toMatchObject([{ home: "ours/a" }]);
  expect(await state.accounts()).toHaveLength(1);
});

test("its own record that was being read at a crash is taken over without its files", async () => {
  const state = await stateOf("ours/a");
  const [[id]] = new VolumeRecords(state.stateDir).load(quiet);
  new CrashGuard(state.stateDir).begin(id);
  expect(await resumedFrom(state, [state.pod])).toBe(1);
  const { stock } = new VolumeRecords(state.stateDir).load(quiet).get(id);
  expect([stock.files, stock.state.holdings.length]).toEqual([[], 1]);
});
