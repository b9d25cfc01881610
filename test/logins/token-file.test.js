import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { startFaultProxy } from "../support/fault-proxy.js";
import { unique, useStore } from "../support/store.js";
import { addSecret, keyAt, loginPod, lookUp } from "./pods.js";

const store = useStore({ database: true });

beforeAll(() => addSecret(store));

const newToken = async (settings) =>
  (await store.call("POST", "auth/token/create-orphan", { policies: ["reader"], ttl: "1h", ...settings })).auth
    .client_token;

async function podOf(token, settings) {
  const via = await startFaultProxy(store);
  const pod = await loginPod(store, "token_file", {
    files: { token: `${token}\n` },
    config: (folder) => ({ "token-file-path": `${folder}/token` }),
    settings: () => ({ "agent-revoke-on-shutdown": "true", ...settings }),
    policy: { storeAddress: via.address },
  });
  return Object.assign(pod, { via, replaceToken: (text) => writeFileSync(join(pod.mounted, "token"), text) });
}

async function databaseUser() {
  const role = await store.databaseRole(unique("user"));
  return { role, settings: { "agent-inject-template-user": keyAt(`database/creds/${role}`, "username") } };
}

test("at the pod's end its leases are revoked, and the token is not", async () => {
  const [token, { role, settings }] = [await newToken(), await databaseUser()];
  const pod = await podOf(token, settings);
  const agent = await pod.run();
  expect([pod.read("token"), await store.postgres.accounts(role)]).toEqual([token, [pod.read("user")]]);
  await agent.stop();
  await expect.poll(() => store.postgres.accounts(role)).toEqual([]);
  expect(await lookUp(store, token)).toBeDefined();
});

test.each([
  ["a root token", () => store.rootToken],
  ["a token that may not look itself up", () => newToken({ no_default_policy: true })],
  ["a batch token", () => newToken({ type: "batch" })],
])("%s works, and is neither renewed nor revoked", async (_, make) => {
  const pod = await podOf(await make());
  await (await pod.run()).stop();
  expect([pod.read("pin"), pod.via.count(/renew-self|revoke-self/)]).toEqual(["4711", 0]);
});

test("a renewable token is renewed for as long as it was first given", async () => {
  const pod = await podOf(await newToken({ ttl: "12s" }));
  await pod.run();
  await expect.poll(() => pod.via.count(/renew-self/)).toBeGreaterThan(0);
  expect(JSON.parse(pod.via.requests.find(({ line }) => /renew-self/.test(line)).body)).toEqual({ increment: 12 });
});

test("a new token in the file replaces the leases, a bad one is reported, and the old one is left alone", async () => {
  const [first, second, { settings }] = [await newToken(), await newToken(), await databaseUser()];
  const pod = await podOf(first, settings);
  const agent = await pod.run();
  const user = pod.read("user");
  pod.replaceToken("hush");
  await expect.poll(() => agent.stderr).toContain("does not accept the token in this file");
  expect([pod.read("token"), pod.read("user")]).toEqual([first, user]);
  pod.replaceToken(second);
  await expect.poll(() => [pod.read("token"), pod.read("user") === user]).toEqual([second, false]);
  expect(await lookUp(store, first)).toBeDefined();
  expect(agent.stderr).not.toContain("hush");
});

test.each([
  ["cannot be renewed", { ttl: "12s", renewable: false }],
  ["reaches its maximum", { ttl: "8s", explicit_max_ttl: "12s" }],
])("a token that %s keeps its leases to its end, and the next one is taken up", async (_, limits) => {
  const { role, settings } = await databaseUser();
  const pod = await podOf(await newToken(limits), settings);
  const agent = await pod.run();
  const user = pod.read("user");
  await expect.poll(() => agent.stderr).toContain("does not accept the token in this file");
  expect([pod.read("user"), agent.stderr.includes('"logged in"')]).toEqual([user, false]);
  expect(pod.via.count(/auth\/token\//)).toBeLessThan(25);
  const next = await newToken();
  pod.replaceToken(next);
  await expect.poll(() => pod.read("token")).toBe(next);
  await expect.poll(() => pod.read("user")).not.toBe(user);
  expect(await store.postgres.accounts(role)).toContain(pod.read("user"));
});

test.each([
  ["unknown", "hush", /MIMIR_TOKEN_DEAD .*token: The store does not accept/],
  ["two lines", "hush\nhush", /MIMIR_TOKEN_DEAD .*token: The store does not accept/],
  ["empty", "", /MIMIR_FILE_READ .*token: The token cannot be read \(it is empty\)/],
])("a token that is %s stops the init container", async (_, token, message) => {
  const log = await (await podOf(token)).failure();
  expect(log).toMatch(message);
  expect(log).not.toContain("hush");
});
