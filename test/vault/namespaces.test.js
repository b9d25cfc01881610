import { writeFileSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { CheckRunner } from "../../cli/doctor/check.ts";
import { SecretChecker } from "../../cli/doctor/secrets.ts";
import { HttpTransport, VaultClient } from "../../sources/vault/index.ts";
import { logIn } from "../../sources/vault/tokens.ts";
import { mimirOn } from "../cli/manifests.js";
import { newPod, startProvider } from "../csi/running-provider.js";
import { NAMESPACE, operatorOn } from "../operator/running-operator.js";
import { injected, planIn, podWith } from "../support/admission.js";
import { replyWith, startFaultProxy } from "../support/fault-proxy.js";
import { createPod } from "../support/pods.js";
import { mimir, scratch } from "../support/scratch.js";
import { grant, unique, useStore } from "../support/store.js";
import { localVaultPod } from "../support/vault-pods.js";

const store = useStore({ database: true });

const NAMESPACES = ["", "admin/", "admin/team/", "admin/team/dev/"];
const KV2 = { type: "kv", options: { version: "2" } };
const UNDER_KUBELET = { KUBERNETES_SERVICE_HOST: "kubernetes.default.svc" };
const ODD_MOUNT = "east/auth/k8s";

const below = (parent) => NAMESPACES.filter((each) => each.startsWith(parent)).map((each) => each.slice(parent.length));
const engines = (namespace) =>
  grant(below(namespace).flatMap((child) => ["kv", "old", "pki", "db"].map((name) => `${child}${name}/*`)));

async function role(
  namespace,
  { policy = engines(namespace), name = unique("role"), at = "kubernetes", ...settings } = {},
) {
  await store.call("PUT", `${namespace}sys/policies/acl/pod-${name}`, { policy });
  const binding = { bound_service_account_names: "*", bound_service_account_namespaces: "*" };
  await store.call("POST", `${namespace}auth/${at}/role/${name}`, {
    ...binding,
    token_policies: `pod-${name}`,
    ...settings,
  });
  return name;
}

// A new KV v2 mount refuses writes for a moment.
async function mountKv2(namespace, name, secrets) {
  await store.call("POST", `${namespace}sys/mounts/${name}`, KV2);
  for (const [path, k] of Object.entries(secrets)) {
    const write = () => store.call("POST", `${namespace}${name}/data/${path}`, { data: { k } });
    await write().catch(() => new Promise((later) => setTimeout(later, 1000)).then(write));
  }
}

beforeAll(async () => {
  for (const namespace of NAMESPACES) {
    const [, parent, name] = /^(.*?)([^/]+)\/$/.exec(namespace) ?? [];
    if (name) await store.call("POST", `${parent}sys/namespaces/${name}`);
    if (name) await store.reviewer.attachTo(store, { namespace: parent + name });
    await mountKv2(namespace, "kv", { app: `v2 ${namespace}` });
    await store.call("POST", `${namespace}sys/mounts/old`, { type: "kv" });
    await store.call("POST", `${namespace}old/app`, { k: `v1 ${namespace}` });
    await store.call("POST", `${namespace}sys/mounts/pki`, { type: "pki" });
    await store.call("POST", `${namespace}pki/root/generate/internal`, {
      common_name: "CA",
      key_type: "ec",
      ttl: "48h",
    });
    await store.call("POST", `${namespace}pki/roles/web`, { allow_any_name: true, key_type: "ec", ttl: "1h" });
    await store.call("POST", `${namespace}sys/mounts/db`, { type: "database" });
    await store.call("POST", `${namespace}db/config/pg`, {
      plugin_name: "postgresql-database-plugin",
      connection_url: `postgresql://{{username}}:{{password}}@127.0.0.1:${store.postgres.port}/postgres?sslmode=disable`,
      username: store.postgres.admin.user,
      password: store.postgres.admin.password,
      allowed_roles: "*",
    });
    const creation_statements = `create role "{{name}}" login password '{{password}}'`;
    for (const [name, default_ttl] of Object.entries({ app: "1h", brief: "4s" }))
      await store.call("POST", `${namespace}db/roles/${name}`, { db_name: "pg", creation_statements, default_ttl });
    await role(namespace, { name: "app" });
  }
  await mountKv2("admin/team/", "team", { app: "team's team", "team/app": "a folder" });
  await store.reviewer.attachTo(store, { path: ODD_MOUNT });
  await role("", { name: "app", at: ODD_MOUNT });
}, 120_000);

const where = (header, authPath, name = "app") => ({ "store-namespace": header, "auth-path": authPath, role: name });

test.each([
  ["", "kubernetes", ""],
  ["", "admin/auth/kubernetes", "admin/"],
  ["", "/admin/team/auth/kubernetes/", "admin/team/"],
  ["", `auth/${ODD_MOUNT}`, ""],
  ["", ODD_MOUNT, ""],
  ["admin", "auth/kubernetes", "admin/"],
  ["admin", "team/auth/kubernetes", "admin/team/"],
  ["admin", "team/dev/auth/kubernetes", "admin/team/dev/"],
  ["/admin/team/", "kubernetes", "admin/team/"],
  ["admin/team", "dev/auth/kubernetes", "admin/team/dev/"],
])("store-namespace %j with auth-path %j reaches every engine from %j down", async (header, authPath, login) => {
  const base = header && `${header.replace(/^\/|\/$/g, "")}/`;
  const prefixes = below(login).map((child) => (login + child).slice(base.length));
  const paths = ["kv/app", "old/app", "pki/issue/web?common_name=a.test", "db/creds/app"];
  const pod = await createPod(store, {
    ...where(header, authPath),
    secrets: prefixes.flatMap((prefix) => paths.map((path) => prefix + path)).join(),
    "template-lists": prefixes.map((each) => `{{ secrets "${each}kv" }}{{ secrets "${each}old/" }}`).join(""),
  });
  await pod.init();
  expect(pod.read("lists")).toBe("[app][app]".repeat(prefixes.length));
  for (const prefix of prefixes) {
    expect(pod.read(`${prefix}kv/app/k`)).toBe(`v2 ${base}${prefix}`);
    expect(pod.read(`${prefix}old/app/k`)).toBe(`v1 ${base}${prefix}`);
    expect(pod.read(`${prefix}pki/issue/web/certificate`)).toContain("BEGIN CERTIFICATE");
    expect(await store.postgres.accepts(pod.login(`${prefix}db/creds/app`))).toBe(true);
  }
});

test("the auth path of a plan keeps the meaning that it had in the release", async () => {
  const { auth } = await planIn(await injected(podWith({ secrets: "kv/app", "auth-path": `auth/${ODD_MOUNT}` })));
  // The release stored this for a mount with `auth` in its name.
  expect(auth.path).toBe(ODD_MOUNT);
  const proxy = await startFaultProxy(store);
  await (await createPod(store, { ...where("", `auth/${ODD_MOUNT}`), secrets: "kv/app" }, { via: proxy })).init();
  expect(proxy.requests.map(({ line }) => line).filter((line) => /login/.test(line))).toEqual([
    `POST auth/${ODD_MOUNT}/login`,
  ]);
});

describe("a mount that has its namespace's name", () => {
  const render = async (path, { header = "", address = store.address }) => {
    const file = `${scratch()}/t.tmpl`;
    writeFileSync(file, `{{ secret "${path}" "k" }}`);
    const flags = ["--store-address", address, ...(header ? ["--store-namespace", header] : [])];
    const { stdout, stderr } = await mimir(["render", file, ...flags], { VAULT_TOKEN: store.rootToken });
    return stdout || stderr;
  };

  test.each([
    ["", "admin/team/team/app", "team's team"],
    ["admin", "team/team/app", "team's team"],
    ["admin", "team/team/team/app", "a folder"],
    ["admin/team", "team/app", "team's team"],
    ["admin/team", "team/team/app", "a folder"],
  ])("is found under %j at %s", async (header, path, value) => {
    expect(await render(path, { header })).toBe(value);
  });

  // A stand-in for the first look-up alone. consul-template's tests have Vault naming a mount in the second way.
  test.each([
    ["without any namespace", "team/", "admin", "team/team/app"],
    ["with the client's own namespace", "admin/team/team/", "admin/team", "team/app"],
  ])("is found where the store names it %s", async (_, name, header, path) => {
    const proxy = await startFaultProxy(store);
    Object.assign(proxy, { only: /^GET sys\/internal/, fault: replyWith(200, { data: { path: name, ...KV2 } }) });
    expect(await render(path, { header, address: proxy.address })).toBe("team's team");
  });
});

test("a token of a child namespace is renewed and revoked, and so is a lease of a grandchild", async () => {
  const leases = grant(["dev/sys/leases/renew", "dev/sys/leases/lookup"], ["update"]);
  const name = await role("admin/team/", { policy: `${engines("admin/team/")}\n${leases}`, token_ttl: "4s" });
  const path = "team/dev/db/creds/brief";
  const settings = { ...where("admin", "team/auth/kubernetes", name), secrets: path, refresh: "1s" };
  const pod = await createPod(store, { ...settings, "log-level": "debug" });
  await pod.init();
  const agent = await pod.startAgent(UNDER_KUBELET);
  const first = pod.login(path);
  const count = (message) => () => agent.stderr.split(message).length - 1;
  await expect.poll(count("lease renewed"), { timeout: 20_000 }).toBeGreaterThan(1);
  expect(count("token renewed")()).toBeGreaterThan(0);
  expect(pod.login(path)).toEqual(first);

  await store.call("PUT", "admin/team/dev/sys/leases/revoke-prefix/db/creds/brief");
  await expect.poll(() => pod.login(path)).not.toEqual(first);
  const second = pod.login(path);
  expect(await store.postgres.accepts(second)).toBe(true);
  const [, , marker] = pod.local.pod.spec.initContainers[1].lifecycle.preStop.exec.command;
  writeFileSync(marker.replace("/var/run/mimir/state", pod.local.volume("mimir-state")), "");
  await agent.stop();
  expect(agent.stderr).toContain("token revoked");
  await expect.poll(() => store.postgres.accepts(second)).toBe(false);
}, 40_000);

describe("errors", () => {
  const failure = async (settings) => (await createPod(store, settings)).failure();

  test("name the login's real path", async () => {
    const message = await failure({ ...where("", "admin/auth/kubernetes", "nobody"), secrets: "admin/kv/app" });
    expect(message).toContain("Create admin/auth/kubernetes/role/nobody");
  });

  test("give a rule that works in the login's namespace", async () => {
    const name = await role("admin/", { policy: grant(["kv/data/other"]) });
    const settings = { ...where("", "admin/auth/kubernetes", name), secrets: "admin/kv/app" };
    const [, policy] = /policy with: (path .*\}) in the namespace "admin"/.exec(await failure(settings));
    await role("admin/", { name, policy });
    await (await createPod(store, settings)).init();
  });

  test("do not blame a policy for a path outside the login's namespace", async () => {
    const message = await failure({ ...where("", "admin/auth/kubernetes"), secrets: "kv/app" });
    expect(message).toContain("Write the path as admin/kv/app");
  });
});

test("vault-k8s's auth-path may start with a namespace", async () => {
  const pod = await localVaultPod(store, () => ({
    role: "app",
    "auth-path": "admin/auth/kubernetes",
    "agent-inject-secret-a": "admin/kv/app",
  }));
  await pod.init();
  expect(pod.read("a")).toContain("k:v2 admin/");
});

test("a MimirSecret and a CSI volume take the same mix", async () => {
  const operator = await operatorOn(store);
  const authPath = "team/auth/kubernetes";
  await operator.apply({ mimirPath: "team/dev/kv/app", role: "app", store: { namespace: "admin", authPath } });
  expect(operator.data()).toEqual({ k: "v2 admin/team/dev/" });
  const objects = [{ objectName: "k", secretPath: "team/kv/app", secretKey: "k" }];
  const parameters = { roleName: "app", vaultNamespace: "admin", vaultAuthMountPath: authPath, objects };
  expect((await (await startProvider(store)).mount(newPod(), parameters)).files).toEqual({ k: "v2 admin/team/" });
});

test("deleting a MimirSecret revokes its lease in a child namespace, while the token lives on", async () => {
  const revoking = grant(["dev/sys/leases/revoke/db/creds/app/*"], ["update"]);
  const name = await role("admin/team/", { policy: `${engines("admin/team/")}\n${revoking}` });
  const identity = { role: name, store: { namespace: "admin", authPath: "team/auth/kubernetes" } };
  const operator = await operatorOn(store);
  const sharer = { metadata: { name: "sharer" }, spec: { mimirPath: "team/kv/app", ...identity } };
  operator.cluster.patch("mimirsecrets", NAMESPACE, "sharer", sharer);
  await operator.apply({ mimirPath: "team/dev/db/creds/app", ...identity });
  await expect.poll(() => operator.data("sharer")).toBeDefined();
  const login = operator.data();
  expect(await store.postgres.accepts(login)).toBe(true);
  operator.cluster.delete("mimirsecrets", NAMESPACE, "app");
  await expect.poll(() => store.postgres.accepts(login)).toBe(false);
});

/** Doctor's checks of the store, without the cluster from which it takes the plan and the pod's token. */
async function doctor(settings) {
  const plan = await planIn(await injected(podWith(settings), { storeAddress: store.address }));
  const transport = new HttpTransport(undefined, {});
  const client = new VaultClient(plan.store, transport);
  const { token } = await logIn(client, plan.auth, store.reviewer.issue({ namespace: "a", name: "b" }), 10_000);
  const exam = new CheckRunner(() => {});
  const needs = plan.secrets.map(({ path }) => ({ kind: "read", path, place: "secrets" }));
  await new SecretChecker(client, { token, timeout: 10_000 }, plan).checkAll(needs, exam, new AbortController().signal);
  transport.close();
  return exam.checks;
}

test("the policy that lint prints works in the login's namespace, and satisfies doctor", async () => {
  const name = unique("least");
  const secrets = "admin/kv/app, admin/team/kv/app, admin/team/old/app, admin/team/db/creds/app";
  const settings = { ...where("", "admin/auth/kubernetes", name), secrets };
  const { stdout: policy } = await mimirOn({ "app.yaml": podWith(settings) }, ["lint", "-f", ".", "--policy"]);
  expect(policy).toContain('# Write it in the namespace "admin".');
  expect(policy).toContain('path "team/sys/leases/renew"');
  await role("admin/", { name, policy });
  await (await createPod(store, settings)).init();
  expect((await doctor(settings)).map(({ status }) => status)).toEqual(["ok", "ok", "ok", "ok"]);
});

test("doctor says what a child namespace's leases lack, and what lies outside the login's namespace", async () => {
  const checks = await doctor({ ...where("admin", "team/auth/kubernetes"), secrets: "team/dev/db/creds/app, kv/app" });
  expect(checks).toMatchObject([
    { status: "warning", remedy: expect.stringContaining('path "dev/sys/leases/renew"') },
    { status: "failed", remedy: expect.stringContaining("Write the path as team/kv/app") },
  ]);
});
