import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { systemClock } from "../../base/clock.ts";
import { HttpTransport } from "../../sources/http/transport.ts";
import { personalToken, VaultClient, vaultSource } from "../../sources/vault/index.ts";
import { certificate, serving } from "../support/certificates.js";
import { startFaultProxy } from "../support/fault-proxy.js";
import { startBalancer, startProxy } from "../support/front.js";
import { useStore } from "../support/store.js";

const [store, successor] = [useStore({ database: true }), useStore()];

beforeAll(async () => {
  await Promise.all([store.put("api/app", { k: "old" }), store.databaseRole("app")]);
  await successor.put("api/app", { k: "new" });
});

// Longer than a connection may be idle before it is in doubt.
const rest = () => sleep(700);

function clientOf({ address }, { caCert, env = {}, ...options } = {}) {
  const transport = new HttpTransport(caCert, env, {}, options);
  onTestFinished(() => transport.close());
  const client = new VaultClient({ address, allowed: [] }, transport);
  const tokens = personalToken(client, store.rootToken, "token");
  const source = vaultSource({ client, tokens, clock: systemClock, renewal: { fraction: 2 / 3, overlap: 0 } });
  const call = { token: store.rootToken, timeout: 8000 };
  const read = async (path) => (await source.read({ kind: "read", path, args: [] }, call.timeout)).secret.values;
  const health = () =>
    transport.send({
      method: "GET",
      url: new URL(`${address}/v1/sys/health`),
      headers: {},
      timeout: 8000,
      repeatable: true,
    });
  const cluster = async () => JSON.parse((await health()).body).cluster_id;
  return { transport, client, call, read, cluster };
}

test.each(["age", "use"])(
  "a connection is left at its limit of %s, so a balancer's new backend is reached",
  async (limit) => {
    const balancer = await startBalancer(store);
    const { cluster } = clientOf(balancer, { limits: { [limit]: 1000 } });
    await cluster();
    balancer.target = successor;
    await expect.poll(cluster).toBe((await successor.call("GET", "sys/health")).cluster_id);
    await expect.poll(() => balancer.connections[0].client.destroyed).toBe(true);
  },
);

test("a name that now leads elsewhere is followed, and a name server that is down changes nothing", async () => {
  const first = await startBalancer(store);
  const { port } = new URL(first.address);
  await startBalancer(successor, { host: "127.0.0.2", port });
  // A stand-in for DNS.
  let answer = (give) => give(null, [{ address: "127.0.0.1", family: 4 }]);
  const lookup = (_name, _options, give) => setImmediate(answer, give);
  const { cluster } = clientOf({ address: `http://store.invalid:${port}` }, { lookup, limits: { name: 0 } });
  const old = await cluster();
  for (answer of [answer, (give) => give(new Error("no name server")), () => {}]) expect(await cluster()).toBe(old);
  expect(first.connections).toHaveLength(1);
  answer = (give) => give(null, [{ address: "127.0.0.2", family: 4 }]);
  expect(await cluster()).toBe((await successor.call("GET", "sys/health")).cluster_id);
});

test("abandoning a server lets the request under way finish, and sends the next on a new connection", async () => {
  const slow = await startFaultProxy(store);
  const balancer = await startBalancer(slow);
  const { cluster, transport } = clientOf(balancer);
  slow.fault = (_, { forward }) => {
    transport.abandon(new URL(balancer.address));
    setTimeout(forward, 50);
  };
  const first = await cluster();
  balancer.target = successor;
  expect([first, await cluster()]).toEqual(
    await Promise.all([store, successor].map(async ({ call }) => (await call("GET", "sys/health")).cluster_id)),
  );
});

test.each(["plain HTTP", "TLS", "a tunnel"])("refreshes of a KV secret share one connection over %s", async (way) => {
  const own = await certificate("store", { names: ["127.0.0.1"] });
  const balancer = await startBalancer(store, { tls: way === "plain HTTP" ? undefined : serving(own) });
  const env = way === "a tunnel" ? { HTTPS_PROXY: (await startProxy(balancer)).address } : {};
  const { read } = clientOf(balancer, { caCert: own.cert, env });
  await read("api/app");
  await rest();
  await read("api/app");
  expect(balancer.connections).toHaveLength(1);
});

test("connections that a balancer dropped in silence cost a read one retry, however many there were", async () => {
  const slow = Object.assign(await startFaultProxy(store), { fault: (_, { forward }) => setTimeout(forward, 100) });
  const balancer = await startBalancer(slow);
  const { read, cluster } = clientOf(balancer);
  await read("api/app");
  await Promise.all([cluster(), cluster(), cluster(), cluster()]);
  const dropped = balancer.connections.length;
  balancer.forget();
  await rest();
  expect((await read("api/app")).get("k")).toBe("old");
  expect([dropped > 1, balancer.connections.length]).toEqual([true, dropped + 1]);
});

test("a credential is not asked for on a connection that may have been dropped", async () => {
  const counted = await startFaultProxy(store);
  const balancer = await startBalancer(counted);
  const { read } = clientOf(balancer);
  await read("database/creds/app");
  balancer.forget();
  await rest();
  expect((await read("database/creds/app")).has("password")).toBe(true);
  expect(counted.count(/^GET database\/creds/)).toBe(2);
});

test("when a connection is cut, a renewal is sent again, and a request for a credential is not", async () => {
  const via = await startFaultProxy(store);
  const { client, call, cluster } = clientOf(via);
  const lease_id = (await client.read("database/creds/app", call)).get("lease_id");
  const cutNext = () => {
    via.fault = (response) => {
      via.fault = undefined;
      response.destroy();
    };
  };
  cutNext();
  expect((await client.write("sys/leases/renew", { lease_id }, call)).get("lease_id")).toBe(lease_id);
  await cluster();
  cutNext();
  await expect(client.read("database/creds/app", call)).rejects.toThrow("was cut");
  expect([via.count(/leases\/renew/), via.count(/database\/creds/)]).toEqual([2, 2]);
});

test.each([false, true])("a new connection resumes the TLS session (through a proxy: %s)", async (proxied) => {
  const own = await certificate("store", { names: ["127.0.0.1"] });
  const balancer = await startBalancer(store, { tls: serving(own) });
  const env = proxied ? { HTTPS_PROXY: (await startProxy(balancer)).address } : {};
  const { cluster } = clientOf(balancer, { caCert: own.cert, env, limits: { age: 300 } });
  await cluster();
  await rest();
  await cluster();
  expect(balancer.connections.map(({ resumed }) => resumed)).toEqual([false, true]);
});

test("a connection that is dropped in silence just after its use costs a read one retry", async () => {
  const balancer = await startBalancer(store);
  const { cluster } = clientOf(balancer);
  const id = await cluster();
  balancer.forget();
  expect([await cluster(), balancer.connections.length]).toEqual([id, 2]);
});

test("a store that answers within the timeout is not timed out by being asked again", async () => {
  const slow = await startFaultProxy(store);
  const { client, call, cluster } = clientOf(slow);
  await cluster();
  slow.fault = (_, { forward }) => setTimeout(forward, 2500);
  expect((await client.read("auth/token/lookup-self", { ...call, timeout: 4400 })).has("data")).toBe(true);
});

test("a slow store gets a read twice at most", async () => {
  const slow = await startFaultProxy(store);
  const { cluster } = clientOf(slow);
  const id = await cluster();
  slow.fault = (_, { forward }) => setTimeout(forward, 2500);
  expect([await cluster(), slow.requests.length]).toEqual([id, 3]);
});
