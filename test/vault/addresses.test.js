import { once } from "node:events";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { Stores } from "../../controller/stores.ts";
import { injected, POLICY, podWith, refusalOf } from "../support/admission.js";
import { createPod } from "../support/pods.js";
import { mimir, scratch } from "../support/scratch.js";
import { useStore } from "../support/store.js";

const store = useStore();
const tlsStore = useStore({ tls: true });
beforeAll(() => store.put("api/app", { k: "value" }));

function render(address) {
  const HOME = scratch({ t: '{{ secret "api/app" "k" }}' });
  return mimir(["render", join(HOME, "t"), "--store-address", address], { HOME, VAULT_TOKEN: store.rootToken });
}

/** A gateway that serves the store below `prefix`, and nothing else. */
async function gatewayAt(prefix) {
  const server = createServer((incoming, response) => {
    const { method, url, headers } = incoming;
    if (!url.startsWith(`${prefix}/v1/`)) return response.writeHead(404).end();
    const pass = (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers));
    incoming.pipe(request(store.address + url.slice(prefix.length), { method, headers }, pass));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}${prefix}`;
}

test.each(["/v1", "/v1/", "/ui/", "/ui/vault/secrets/api/show/app"])("an address may end in %s", async (ending) => {
  expect(await render(store.address.toUpperCase() + ending)).toMatchObject({ code: 0, stdout: "value" });
});

test.each([
  ["/vault", ""],
  ["/vault", "/ui/"],
  ["/v1/vault", ""],
  ["/api/v1", ""],
  ["/v1", "/v1"],
])("a gateway at %s is reached with %j after it", async (prefix, ending) => {
  expect(await render((await gatewayAt(prefix)) + ending)).toMatchObject({ code: 0, stdout: "value" });
});

test("a /v1 too many after a gateway's prefix is named as the cause, to a person and in a pod", async () => {
  const address = `${await gatewayAt("/vault")}/v1`;
  expect((await render(address)).stderr).toContain("ends in /v1");
  const pod = await createPod(store, { secrets: "api/app" }, { via: { address } });
  expect(await pod.failure()).toContain("ends in /v1");
});

test("a plan whose address ends in a gateway's /v1 is used as it is", async () => {
  const pod = await createPod(store, { secrets: "api/app" }, { via: { address: await gatewayAt("/v1") } });
  await pod.init();
  expect(pod.read("api/app/k")).toBe("value");
});

test("a saved identity whose address ends in /v1 still opens, but only for an allowed store", () => {
  const stores = new Stores(POLICY, {});
  expect(stores.clientFor({ address: `${POLICY.storeAddress}/v1` }).address).toBe(POLICY.storeAddress);
  expect(() => stores.clientFor({ address: "https://other.invalid/v1" })).toThrow("MIMIR_STORE_NOT_ALLOWED");
});

test("a pod may name an allowed store with /v1 after it", async () => {
  const pod = await injected(podWith({ secrets: "a/b", "store-address": `${POLICY.storeAddress}/v1/` }));
  expect(JSON.stringify(pod.spec)).not.toContain("8200/v1");
});

test.each([
  ["bao.example.test:8200", "it has no scheme"],
  ["127.0.0.1:8200", "it has no scheme"],
  ["tcp://bao.example.test", "its scheme is not https or http"],
  ["unix:///run/bao.socket", "only mimir run and mimir render"],
  ["https://bao.example.test:82000", "its host or port is not valid"],
  ["https://bao.example.test/ui/vault/dashboard?namespace=team", "it has a query"],
  ["https://bao.example.test/v1/sys/health", "a path of the API"],
])("the address %s is refused with its cause", async (address, cause) => {
  expect(await refusalOf(podWith({ secrets: "a/b", "store-address": address }))).toContain(cause);
});

test("https:// to a plain port is named, with no wait for the store", async () => {
  const { stderr } = await render(store.address.replace("http", "https"));
  expect(stderr).toMatch(/^MIMIR_STORE_TLS .*does not speak TLS.*http:\/\//);
  expect(stderr).not.toContain("MIMIR_STARTUP_TIMEOUT");
});

test("http:// to a TLS port is named, with no wait for the store", async () => {
  const { stderr } = await render(tlsStore.address.replace("https", "http"));
  expect(stderr).toContain("https://");
  expect(stderr).not.toContain("MIMIR_STARTUP_TIMEOUT");
});
