import { randomUUID } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { manyStraySettings, manyUnknownContainers, times } from "../support/costly-pods.js";
import { hugeOutputObjects, hugeOutputSpec } from "../support/costly-resources.js";
import { recordIn, sealed, withHugeFiles } from "../support/volume-records.js";
import { listPods, readObject } from "./support/api.js";
import { attempt, until } from "./support/commands.js";
import { component } from "./support/components.js";
import { DRIVER, startCsiDriver } from "./support/csi-driver.js";
import { installMimir, NAMESPACE } from "./support/mimir.js";
import { accountsOf, mimirSecretHandle, syncedSecret } from "./support/mimir-secrets.js";
import { newProject } from "./support/project.js";
import { createDatabaseRole } from "./support/store.js";
import { workload } from "./support/workloads.js";

const STATE_DIR = "/var/run/mimir-csi";

const provider = component("csi");
let stopDriver;

beforeAll(async () => {
  [stopDriver] = await Promise.all([
    startCsiDriver(),
    installMimir({ operator: { enabled: true }, csi: { enabled: true } }),
  ]);
  await Promise.all([provider.ready(), component("operator").ready()]);
});

afterAll(() => stopDriver?.());

/** A pod with no agent, which mounts a class of these objects at /mnt/csi. */
async function createVolumePod(project, objects) {
  await project.apply({
    apiVersion: "secrets-store.csi.x-k8s.io/v1",
    kind: "SecretProviderClass",
    metadata: { name: "files" },
    spec: { provider: "mimir", parameters: { roleName: project.name, objects } },
  });
  const csi = { driver: DRIVER, readOnly: true, volumeAttributes: { secretProviderClass: "files" } };
  return project.createPod({
    annotations: { inject: "false" },
    app: { volumeMounts: [{ name: "files", mountPath: "/mnt/csi", readOnly: true }] },
    spec: { volumes: [{ name: "files", csi }] },
  });
}

/** Runs `step` again and again. Gives the function that ends that, and throws what `step` threw. */
function repeat(step) {
  let stopped = false;
  const running = (async () => {
    for (; !stopped; await sleep(1000)) await step();
  })();
  running.catch(() => {});
  const stop = () => {
    stopped = true;
    return running;
  };
  onTestFinished(() => stop().catch(() => {}));
  return stop;
}

/** Its Secret and its volume each hold a database account that lasts a minute, and is replaced after half of it. */
async function wellBehavedTenant() {
  const project = await newProject();
  const [path, secrets] = [`database/creds/${project.name}`, await project.secret("app", { key: "value" })];
  await createDatabaseRole(project.name, { default_ttl: "60s", max_ttl: "60s" });
  await project.apply(workload("Deployment", project.template({ annotations: { secrets, mode: "init" } })));
  const objects = JSON.stringify([{ objectName: "username", secretPath: path, secretKey: "username" }]);
  const pod = await (await createVolumePod(project, objects)).started();
  await syncedSecret(project, "db", { mimirPath: path, restart: [{ kind: "Deployment", name: "web" }] });
  const [seen, ended] = [{ secret: new Set(), volume: new Set() }, []];
  const stopChecking = repeat(async () => {
    const { data } = await readObject(`/api/v1/namespaces/${project.name}/secrets/db`);
    const inUse = { secret: atob(data.username), volume: await pod.read("/mnt/csi/username") };
    const live = await accountsOf(project);
    for (const [holder, username] of Object.entries(inUse)) {
      seen[holder].add(username);
      if (!live.includes(username)) ended.push(`${holder}: ${username}`);
    }
  });
  return {
    ended,
    stopChecking,
    async startsPod() {
      const injected = await project.startPod({ annotations: { secrets } });
      expect(await injected.read(`/mnt/secrets/${secrets}/key`)).toBe("value");
    },
    async getsNewAccounts() {
      const [secret, volume] = [seen.secret.size, seen.volume.size];
      await until("new accounts", () => seen.secret.size > secret && seen.volume.size > volume, 90);
    },
    restarts: async () =>
      (await readObject(`/apis/apps/v1/namespaces/${project.name}/deployments/web`)).metadata.generation - 1,
  };
}

/** Applies every input that has ever held up the webhook, the operator or the provider. */
async function hostileTenant() {
  const project = await newProject();
  const mimirPath = await project.secret("app", { key: "first" });
  const restart = times(100, (index) => ({ kind: "Deployment", name: `missing-${index}` }));
  const restarting = await syncedSecret(project, "restarting", { mimirPath, refreshInterval: "1s", restart });
  const huge = mimirSecretHandle(project, "huge");
  await huge.apply(hugeOutputSpec());
  const pod = await createVolumePod(project, hugeOutputObjects());
  await project.secret("app", { key: "second" });
  const refusals = [];
  const stopPods = repeat(async () => {
    for (const costly of [manyUnknownContainers(), manyStraySettings()]) {
      const input = { ...costly, metadata: { ...costly.metadata, name: "costly", namespace: project.name } };
      refusals.push((await attempt("kubectl", ["create", "--filename=-"], { input })).stderr);
    }
  });
  const pendingRestarts = async () => (await restarting.get()).status.pendingRestarts?.length ?? 0;
  await until("its restarts to be in line", pendingRestarts);
  return { project, huge, pod, refusals, stopPods, pendingRestarts };
}

/** What a crash or a change of leader would alter. */
async function processes() {
  const pods = await listPods(NAMESPACE, "app.kubernetes.io/name=mimir");
  const lease = await readObject(`/apis/coordination.k8s.io/v1/namespaces/${NAMESPACE}/leases/mimir-operator`);
  return {
    restarted: pods
      .filter(({ status }) => status.containerStatuses[0].restartCount > 0)
      .map(({ metadata }) => metadata.name),
    leader: [lease.spec.holderIdentity, lease.spec.leaseTransitions],
  };
}

/** Adds records of a pod that is gone: one as the release saved for a huge class, a misshapen one, and a torn one. */
function addBadRecords() {
  const [name] = readdirSync(STATE_DIR).filter((each) => each.endsWith(".json"));
  const { order, home } = recordIn(readFileSync(`${STATE_DIR}/${name}`));
  const pod = { ...order.pod, name: "gone", uid: randomUUID() };
  const records = [
    sealed({ ...withHugeFiles({ order: { ...order, pod, objects: hugeOutputObjects() } }), home }),
    sealed({ order: null, home }),
    '{"version":1,"sha',
  ];
  return records.map((bytes, index) => {
    const file = `${String(index).repeat(64)}.json`;
    writeFileSync(`${STATE_DIR}/${file}`, bytes);
    return file;
  });
}

test("one namespace starts pods and gets its rotations while another does its worst", async () => {
  const good = await wellBehavedTenant();
  const { leader } = await processes();
  const bad = await hostileTenant();
  const restarts = await good.restarts();

  await good.startsPod();
  await good.getsNewAccounts();
  await expect.poll(good.restarts).toBeGreaterThan(restarts);
  expect(await bad.pendingRestarts(), "its restart came before the other's hundred were done").toBeGreaterThan(0);
  expect(await processes()).toEqual({ restarted: [], leader });
  expect(await bad.huge.reaches("OverBudget")).toContain("MIMIR_OVER_BUDGET");
  await expect.poll(() => bad.project.kubectl("events", `--for=pod/${bad.pod.name}`)).toContain("MIMIR_OVER_BUDGET");

  const badRecords = addBadRecords();
  await provider.restart();
  await good.startsPod();
  await good.getsNewAccounts();
  await expect.poll(() => readdirSync(STATE_DIR).filter((name) => badRecords.includes(name))).toEqual([]);

  await Promise.all([bad.stopPods(), good.stopChecking()]);
  expect(good.ended).toEqual([]);
  expect(await processes()).toEqual({ restarted: [], leader });
  expect(bad.refusals.length).toBeGreaterThan(1);
  expect(bad.refusals.filter((message) => !message.includes("denied the request"))).toEqual([]);
});
