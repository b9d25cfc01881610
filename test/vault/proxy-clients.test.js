import { randomBytes } from "node:crypto";
import { statSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { LocalProcess } from "../../cli/demo/local-process.ts";
import { pinnedOpenBao } from "../../cli/openbao/install.ts";
import { freePort } from "../../cli/openbao/server.ts";
import { clientOf, mimirProxy } from "../support/api-proxy.js";
import { pinnedHvac } from "../support/hvac.js";
import { finished, owned, scratch } from "../support/scratch.js";
import { grant, useStore } from "../support/store.js";

const store = useStore();
const policy = grant(["*"], ["read", "list", "scan", "create", "update", "patch", "delete", "sudo"]);

beforeAll(() => store.role("default", { policy }));

async function run(command, env) {
  const { code, stdout, stderr } = await finished(owned(new LocalProcess(command, { PATH: process.env.PATH, ...env })));
  expect(code, stderr).toBe(0);
  return stdout;
}

const bao = async ({ address }, ...args) =>
  run([await pinnedOpenBao(), ...args], { HOME: scratch(), BAO_ADDR: address });

test("hvac reads, lists and writes with no token of its own", async () => {
  const { address } = await mimirProxy(store);
  const script = `
import hvac, json
client = hvac.Client()
kv = client.secrets.kv
kv.v2.create_or_update_secret("python/app", {"word": "\\u00e9\\u00e9n"})
kv.v2.patch("python/app", {"more": "two"})
kv.v1.create_or_update_secret("python/old", {"key": "value"}, mount_point="api")
print(json.dumps([
    client.auth.token.lookup_self()["data"]["meta"]["role"],
    kv.v2.read_secret_version("python/app", raise_on_deleted_version=True)["data"]["data"],
    kv.v2.list_secrets("python")["data"]["keys"],
    kv.v1.list_secrets("python", mount_point="api")["data"]["keys"],
    client.delete("api/python/old"),
    client.list("api/python"),
]))`;
  const output = await run(["python3", "-c", script], {
    PYTHONPATH: pinnedHvac(),
    VAULT_ADDR: address,
    HOME: scratch(),
  });
  expect(JSON.parse(output)).toEqual(["default", { word: "één", more: "two" }, ["app"], ["old"], null, null]);
});

test("the bao command puts, patches, gets, lists and deletes", async () => {
  const proxy = await mimirProxy(store);
  const kv = (verb, ...args) => bao(proxy, "kv", verb, "-format=json", ...args);
  await kv("put", "secret/cli/app", "a=1");
  await kv("patch", "-method=patch", "secret/cli/app", "b=2");
  expect(JSON.parse(await kv("get", "secret/cli/app")).data.data).toEqual({ a: "1", b: "2" });
  expect(JSON.parse(await kv("list", "secret/cli"))).toEqual(["app"]);
  await kv("delete", "secret/cli/app");
  expect((await proxy.send("GET", "/v1/secret/data/cli/app")).status).toBe(404);
});

/** A development server has no Raft storage, and so no snapshots. */
async function raftStore() {
  const [port, clusterPort, home] = [await freePort(), await freePort(), scratch()];
  const { address, send } = clientOf(port);
  const config = {
    storage: { raft: { path: home, performance_multiplier: "1" } },
    listener: [
      { tcp: { address: `127.0.0.1:${port}`, cluster_address: `127.0.0.1:${clusterPort}`, tls_disable: true } },
    ],
    api_addr: address,
    cluster_addr: `https://127.0.0.1:${clusterPort}`,
  };
  const file = `${scratch({ "server.json": JSON.stringify(config) })}/server.json`;
  owned(new LocalProcess([await pinnedOpenBao(), "server", `-config=${file}`], { HOME: home }));
  const health = async () => (await send("GET", "/v1/sys/health").catch(() => undefined))?.status;
  await expect.poll(health).toBe(501);
  const { json } = await send("PUT", "/v1/sys/init", { body: '{"secret_shares":1,"secret_threshold":1}' });
  await send("PUT", "/v1/sys/unseal", { body: JSON.stringify({ key: json.keys[0] }) });
  await expect.poll(health).toBe(200);
  const headers = { "x-vault-token": json.root_token };
  const call = async (method, path, body) =>
    (await send(method, `/v1/${path}`, { headers, body: JSON.stringify(body) })).json;
  const raft = { address, call, reviewer: store.reviewer };
  await store.reviewer.attachTo(raft);
  await call("PUT", "sys/policies/acl/all", { policy });
  const binding = { bound_service_account_names: "*", bound_service_account_namespaces: "*" };
  await call("POST", "auth/kubernetes/role/default", { ...binding, token_policies: "all" });
  return raft;
}

test("a Raft snapshot of more than 8 MiB is saved and restored", async () => {
  const raft = await raftStore();
  await raft.call("POST", "sys/mounts/api", { type: "kv" });
  const value = randomBytes(600_000).toString("base64");
  for (let index = 0; index < 12; index++) await raft.call("POST", `api/${index}`, { value });
  const [proxy, file] = [await mimirProxy(raft), `${scratch()}/snapshot`];
  await bao(proxy, "operator", "raft", "snapshot", "save", file);
  expect(statSync(file).size).toBeGreaterThan(8 * 2 ** 20);
  await raft.call("DELETE", "api/0");
  await bao(proxy, "operator", "raft", "snapshot", "restore", file);
  await expect.poll(async () => (await raft.call("GET", "api/0"))?.data?.value === value).toBe(true);
});
