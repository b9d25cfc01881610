import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, test } from "vitest";
import { gatewayTo, mimirProxy } from "../support/api-proxy.js";
import { grant, unique, useStore } from "../support/store.js";

const store = useStore({ database: true });
const role = "anything";

beforeAll(() => store.role(role, { policy: grant(["*"], ["read", "create", "update", "sudo"]) }));

async function leasing(settings, lifetime) {
  const [proxy, name] = await Promise.all([mimirProxy(store, settings), store.databaseRole(unique("db"), lifetime)]);
  const lease = async () => {
    const { status, json } = await proxy.send("GET", `/v1/database/creds/${name}`);
    return json?.lease_id ?? status;
  };
  return { ...proxy, lease, name };
}

const revoke = (lease_id) => store.call("PUT", "sys/leases/revoke", { lease_id, sync: true });

test("requests share a token only if their verb, bytes and credentials are the same", async () => {
  const { send } = await mimirProxy(store, { role });
  const create = async (method, byte, headers) => {
    const body = Buffer.from(`{"meta":{"note":"${byte}"}}`, "latin1");
    return (await send(method, "/v1/auth/token/create", { body, headers })).json.auth.client_token;
  };
  const first = await create("POST", "\xfe");
  expect(await create("POST", "\xfe", { traceparent: "differs" })).toBe(first);
  const others = [
    await create("POST", "\xff"),
    await create("PUT", "\xfe"),
    await create("POST", "\xfe", { authorization: "Negotiate abc" }),
    await create("POST", "\xfe", { "x-vault-policy-override": "true" }),
  ];
  expect(new Set([first, ...others]).size).toBe(5);
});

test.each([
  ["may look leases up", {}],
  ["may only renew them", { policy: grant(["database/*", "sys/leases/renew"]), token_no_default_policy: true }],
])("a lease that somebody else revoked is not served again, if the role %s", async (_, settings) => {
  const { lease } = await leasing({ role: await store.role(unique("role"), settings) });
  const first = await lease();
  expect(await lease()).toBe(first);
  await revoke(first);
  const second = await lease();
  expect(second).toMatch(/^database/);
  expect(second).not.toBe(first);
});

test("a revoked lease whose account cannot be dropped is not served again", async () => {
  const { lease, name } = await leasing();
  const lease_id = await lease();
  const [account] = await store.postgres.accounts(name);
  await store.postgres.query(`create table ${name} (); alter table ${name} owner to "${account}"`);
  await store.call("PUT", "sys/leases/revoke", { lease_id, sync: false });
  await expect.poll(lease).not.toBe(lease_id);
  expect(await store.postgres.accounts(name)).toEqual(expect.arrayContaining([account]));
  expect(await lease()).toMatch(/^database/);
});

test("a token that somebody else revoked is not served again, nor is what it issued", async () => {
  const { send } = await mimirProxy(store, { role });
  const create = async () => (await send("POST", "/v1/auth/token/create")).json.auth.client_token;
  const token = await create();
  const path = `/v1/database/creds/${await store.databaseRole(unique("db"))}`;
  const read = () => send("GET", path, { headers: { authorization: `Bearer ${token}` } });
  expect((await read()).json.lease_id).toBe((await read()).json.lease_id);
  await store.call("POST", "auth/token/revoke", { token });
  expect((await read()).status).toBe(403);
  expect(await create()).not.toBe(token);
});

test("what is for one use is never served twice", async () => {
  await store.call("POST", "sys/mounts/ssh", { type: "ssh" });
  await store.call("POST", "ssh/roles/once", { key_type: "otp", default_user: "app", cidr_list: "127.0.0.0/8" });
  const { send } = await mimirProxy(store, { role });
  const password = async () => (await send("POST", "/v1/ssh/creds/once", { body: '{"ip":"127.0.0.1"}' })).json.data.key;
  expect(await password()).not.toBe(await password());
  const token = async () =>
    (await send("POST", "/v1/auth/token/create", { body: '{"num_uses":1}' })).json.auth.client_token;
  expect(await token()).not.toBe(await token());
});

test("a lease from a namespace that the path names is kept and renewed", async () => {
  const call = (method, path, body) => store.call(method, `team/${path}`, body);
  await store.call("POST", "sys/namespaces/team", {});
  await store.reviewer.attachTo({ ...store, call });
  await call("PUT", "sys/policies/acl/all", { policy: grant(["*"]) });
  const binding = { bound_service_account_names: "*", bound_service_account_namespaces: "*" };
  await call("POST", "auth/kubernetes/role/default", { ...binding, token_policies: "all" });
  await call("POST", "sys/mounts/database", { type: "database" });
  const { plugin_name, connection_details } = (await store.call("GET", "database/config/pg")).data;
  const { password } = store.postgres.admin;
  await call("POST", "database/config/pg", { plugin_name, ...connection_details, password, allowed_roles: "*" });
  const creation_statements = `create role "{{name}}" login password '{{password}}'`;
  await call("POST", "database/roles/app", { db_name: "pg", creation_statements, default_ttl: "6s" });
  const { send } = await mimirProxy(store, { namespace: "team" });
  const lease = async () => (await send("GET", "/v1/team/database/creds/app")).json.lease_id;
  const lease_id = await lease();
  await expect
    .poll(async () => (await call("PUT", "sys/leases/lookup", { lease_id })).data.last_renewal)
    .not.toBeNull();
  expect(await lease()).toBe(lease_id);
});

// A gateway that answers 503 stands in for the outage.
const down = (_, response) => response.writeHead(503).end();

test("in an outage a lease is served until it ends, and no longer", async () => {
  const gateway = await gatewayTo(store);
  const { lease } = await leasing({ service: gateway.address }, { ttl: "4s" });
  const first = await lease();
  gateway.intercept = down;
  expect(await lease()).toBe(first);
  await sleep(4000);
  expect(await lease()).toBe(503);
});

test("a lease that the app revoked is not served in an outage", async () => {
  const gateway = await gatewayTo(store);
  const { lease, send } = await leasing({ role, service: gateway.address });
  expect((await send("PUT", `/v1/sys/leases/revoke/${await lease()}`)).status).toBe(204);
  gateway.intercept = down;
  expect(await lease()).toBe(503);
});

test("an app that asks again for a lease that the store fails to renew gets a new one before the old one ends", async () => {
  const { lease } = await leasing({ role }, { ttl: "12s" });
  const first = await lease();
  await store.call("POST", `database/roles/${first.split("/")[2]}`, { renew_statements: "select no_such_function()" });
  await expect.poll(lease, { interval: 200 }).not.toBe(first);
  expect((await store.call("POST", "sys/leases/lookup", { lease_id: first })).data.renewable).toBe(true);
  expect(await lease()).toMatch(/^database/);
});
