import { expect, test } from "vitest";
import { grant, unique, useStore } from "../support/store.js";
import { newPod, skippingClock, startProvider } from "./running-provider.js";

const store = useStore({ database: true });

const MINUTE = 60_000;

async function mountedAccount(lifetimes, options) {
  const role = await store.role(await store.databaseRole(unique("csi"), lifetimes));
  const objects = [{ objectName: "username", secretPath: `database/creds/${role}`, secretKey: "username" }];
  const [provider, pod] = [await startProvider(store, options), newPod()];
  const parameters = { roleName: role, refreshInterval: "1s", objects };
  const { files } = await provider.mount(pod, parameters);
  return { role, provider, pod, files, poll: () => provider.mount(pod, parameters) };
}

const withdrawPolicy = (role) => store.call("PUT", `sys/policies/acl/pod-${role}`, { policy: grant(["nothing"]) });

test("with rotation off, a pod is told when the account in its files ends, also by a restarted provider", async () => {
  const { provider: earlier, pod } = await mountedAccount({ ttl: "8s", max: "8s" });
  await expect.poll(() => earlier.logged().match(/credential issued/g).length).toBeGreaterThan(1);
  await earlier.stop();
  const provider = await startProvider(store, { folder: earlier.folder });
  const message = expect.stringMatching(/^MIMIR_CREDENTIAL_EXPIRED .*enableSecretRotation=true/);
  await expect.poll(() => provider.warnings).toEqual([{ uid: pod, message }]);
  expect(provider.failing()).toBe(1);
});

test("with rotation off, a pod is told within three minutes that its account was revoked", async () => {
  const clock = skippingClock();
  const { role, provider } = await mountedAccount({}, { clock });
  await store.call("PUT", `sys/leases/revoke-prefix/database/creds/${role}`);
  await expect.poll(() => provider.logged().match(/files published/g)).toHaveLength(2);
  clock.skip(2.7 * MINUTE);
  await expect.poll(() => provider.warnings[0]?.message).toContain("MIMIR_CREDENTIAL_EXPIRED");
});

test("a pod that is polled in time gets no warning as its accounts are replaced", async () => {
  const { provider, poll } = await mountedAccount({ ttl: "10s", max: "10s" });
  const usernames = new Set();
  await expect.poll(async () => usernames.add((await poll()).files.username).size).toBe(4);
  expect(provider.warnings).toEqual([]);
});

test("a pod whose account ends because its role lost its policy is told that, and the cause", async () => {
  const { role, provider, files, poll } = await mountedAccount({ ttl: "6s", max: "6s" });
  await withdrawPolicy(role);
  await expect
    .poll(() => provider.warnings[0]?.message)
    .toMatch(/^MIMIR_CREDENTIAL_EXPIRED .*\nMIMIR_DENIED .*Give the role/);
  expect((await poll()).files).toEqual(files);
});

test("a rotation that keeps failing is told after a minute, and again each half hour while it lasts", async () => {
  const [role, path, clock] = [await store.role(unique("kv")), unique("secret/app"), skippingClock()];
  await store.put(path, { key: "canary" });
  const provider = await startProvider(store, { clock });
  const objects = [{ objectName: "key", secretPath: path, secretKey: "key" }];
  await provider.mount(newPod(), { roleName: role, refreshInterval: "1s", objects });
  await store.put(path, { other: "canary" });
  await expect.poll(provider.logged).toContain("MIMIR_KEY_MISSING");
  expect(provider.warnings).toEqual([]);
  clock.skip(1.1 * MINUTE);
  await expect.poll(() => provider.warnings).toHaveLength(1);
  clock.skip(31 * MINUTE);
  await expect.poll(() => provider.warnings).toHaveLength(2);
  expect(provider.warnings[1].message).toMatch(/^MIMIR_KEY_MISSING objects\[0\]/);
  expect(JSON.stringify(provider.warnings)).not.toContain("canary");
  await store.put(path, { key: "canary" });
  await expect.poll(provider.failing).toBe(0);
});
