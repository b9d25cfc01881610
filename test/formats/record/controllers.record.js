import { randomUUID } from "node:crypto";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { scratch } from "../../support/scratch.js";
import { standInCluster } from "../support/cluster-stand-in.js";
import { startProvider } from "../support/csi-driver.js";
import { snapshot } from "../support/folders.js";
import { RENEWAL_DUE, startOperator, stop } from "../support/programs.js";
import { STORE_ADDRESS } from "../support/store-stand-in.js";
import { build, recordingStore, save, useStockedStore, withUnrenewableTokens } from "./recording.js";

const bao = useStockedStore();

// What is rendered again gets another of these.
const NONCE = "nonce={{ randAlphaNum 16 }}";

const metadataOf = (name) => ({ name, namespace: "shop", uid: randomUUID(), generation: 1 });

const deployment = (name) => ({
  metadata: metadataOf(name),
  spec: { template: {} },
  status: { observedGeneration: 1 },
});

const AS_SHOP = { serviceAccountName: "web", role: "shop" };

const SPECS = {
  // Every field that goes into the hash of what is rendered.
  certificate: {
    mimirPath: "pki/issue/web",
    method: "POST",
    parameters: { common_name: "web.example.test", alt_names: "www.example.test" },
    refreshInterval: "12h",
    target: {
      name: "web-tls",
      type: "kubernetes.io/tls",
      data: { "tls.crt": "certificate", "tls.key": "private_key" },
      templates: { serial: `{{ secret "pki/issue/web" "serial_number" }} ${NONCE}` },
      engine: "go",
    },
  },
  database: {
    ...AS_SHOP,
    mimirPath: "database/creds/app",
    store: { address: STORE_ADDRESS, namespace: "root", authPath: "kubernetes" },
    target: { data: { user: "username" }, templates: { nonce: NONCE } },
    restart: [{ kind: "Deployment", name: "web" }],
  },
  mixed: {
    target: {
      templates: {
        static: `{{ secret "database/static-creds/reports" "password" }} ${NONCE}`,
        optional: '{{ secretOr "secret/absent" "key" "fallback" }}',
        sealed: '{{ (secret "transit/encrypt/app" "plaintext=aGk=").Data.ciphertext }}',
        list: '{{ range secrets "secret/team" }}{{ . }} {{ end }}',
        pointer: '{{ secret (printf "api/%s" (secret "api/keys" "next")) "key" }}',
      },
    },
  },
  // It moves to another login, and the one that it leaves is spared for its lease.
  moved: { mimirPath: "database/creds/app" },
  // It is edited to be invalid, so that the record has the last valid spec.
  invalid: { mimirPath: "secret/app", refreshInterval: "10m" },
  // Its Secret changes while its workload cannot be patched, so that a restart is owed.
  owed: { mimirPath: "secret/team/owed", restart: [{ kind: "Deployment", name: "worker" }] },
};

test("the operator's records", async () => {
  const store = await recordingStore(bao);
  const resources = Object.entries(SPECS).map(([name, spec]) => [
    `mimirsecrets/shop/${name}`,
    { metadata: metadataOf(name), spec },
  ]);
  const workloads = ["web", "worker"].map((name) => [`deployments/shop/${name}`, deployment(name)]);
  const cluster = await standInCluster(Object.fromEntries([...resources, ...workloads]), {
    issueToken: bao.reviewer.issue,
  });
  const resource = (name) => cluster.objects[`mimirsecrets/shop/${name}`];
  const reasonOf = (name) => {
    const { metadata, status } = resource(name);
    if (status?.observedGeneration !== metadata.generation) return "Waiting";
    return status.pendingRestarts ? "Restarting" : status.conditions[0].reason;
  };
  const reasons = () => Object.fromEntries(Object.keys(SPECS).map((name) => [name, reasonOf(name)]));
  const allSynced = Object.fromEntries(Object.keys(SPECS).map((name) => [name, "Synced"]));
  const edit = (name, changes) => {
    Object.assign(resource(name).spec, changes);
    resource(name).metadata.generation++;
  };

  await withUnrenewableTokens(bao, async () => {
    const operator = startOperator({ store, cluster }, { build, at: Date.now() - RENEWAL_DUE });
    await expect.poll(reasons).toEqual(allSynced);
    await stop(operator);
  });

  edit("moved", { serviceAccountName: "other", role: "default" });
  edit("invalid", { refreshInterval: "soon" });
  await bao.put("secret/team/owed", { value: "second" });
  cluster.refused.push("deployments/shop/worker");
  const operator = startOperator({ store, cluster }, { build });
  await expect.poll(() => cluster.writes).toContain("PATCH deployments/shop/web");
  await expect.poll(reasons).toEqual({ ...allSynced, invalid: "ValueInvalid", owed: "Restarting" });
  await stop(operator);

  delete cluster.objects["leases/mimir-system/mimir-operator"];
  save("operator", { objects: cluster.objects, replies: store.replies });
});

const OBJECTS = [
  { objectName: "db/username", secretPath: "database/creds/app", secretKey: "username" },
  { objectName: "db/password", secretPath: "database/creds/app", secretKey: "password", filePermission: "0440" },
  { objectName: "static", secretPath: "database/static-creds/reports", secretKey: "password" },
  { objectName: "whole", secretPath: "secret/app" },
  { objectName: "list", secretPath: "secret/team", method: "list", secretKey: "keys" },
  {
    objectName: "certificate",
    secretPath: "pki/issue/web",
    method: "post",
    secretArgs: { common_name: "web.example.test" },
    secretKey: "certificate",
  },
  { objectName: "optional", template: `{{ secretOr "api/absent" "key" "fallback" }} ${NONCE}` },
];

test("the CSI provider's record", async () => {
  const store = await recordingStore(bao);
  const pod = { metadata: metadataOf("web"), spec: { nodeName: "node" }, status: { phase: "Running" } };
  const cluster = await standInCluster({ "pods/shop/web": pod }, { issueToken: bao.reviewer.issue });
  const attributes = {
    mimirAddress: STORE_ADDRESS,
    mimirNamespace: "root",
    roleName: "shop",
    audience: "openbao",
    refreshInterval: "10m",
    objects: stringify(OBJECTS),
    "csi.storage.k8s.io/pod.namespace": "shop",
    "csi.storage.k8s.io/pod.name": "web",
    "csi.storage.k8s.io/pod.uid": pod.metadata.uid,
    "csi.storage.k8s.io/serviceAccount.name": "web",
  };
  const targetPath = `/var/lib/kubelet/pods/${pod.metadata.uid}/volumes/kubernetes.io~csi/secrets/mount`;
  const request = { attributes: JSON.stringify(attributes), targetPath, permission: "420" };
  const node = { store, cluster, stateDir: scratch() };

  let first;
  await withUnrenewableTokens(bao, async () => {
    const provider = await startProvider(node, { build, at: Date.now() - RENEWAL_DUE });
    first = await provider.mount(request);
    await stop(provider);
  });

  const provider = await startProvider(node, { build });
  await expect.poll(async () => (await provider.mount(request)).files[0]).not.toEqual(first.files[0]);
  const mounted = await provider.mount(request);
  await stop(provider);
  save("csi", { objects: cluster.objects, request, mounted, records: snapshot(node.stateDir), replies: store.replies });
});
