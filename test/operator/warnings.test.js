import { expect, test } from "vitest";
import { startFaultProxy } from "../support/fault-proxy.js";
import { grant, unique, useStore } from "../support/store.js";
import { NAMESPACE, operatorOn } from "./running-operator.js";

const store = useStore({ database: true });

test("an account that ends for want of a policy gives a status and a Warning with code, cause and remedy", async () => {
  const role = await store.role(await store.databaseRole(unique("app"), { ttl: "8s", max: "8s" }));
  const { apply, condition, events, untilReady } = await operatorOn(store);
  await apply({ mimirPath: `database/creds/${role}`, role });
  await store.call("PUT", `sys/policies/acl/pod-${role}`, { policy: grant(["nothing"]) });
  await expect.poll(events).toContain("Warning CredentialExpired");
  expect(condition()).toMatchObject({
    status: "False",
    reason: "CredentialExpired",
    message: expect.stringMatching(/^MIMIR_CREDENTIAL_EXPIRED Secret app: .*\nMIMIR_DENIED .*Give the role a policy/),
  });
  await store.role(role);
  await untilReady();
});

test("an account that ends while its replacement hangs is reported too", async () => {
  const role = await store.role(await store.databaseRole(unique("app"), { ttl: "4s", max: "4s" }));
  const proxy = Object.assign(await startFaultProxy(store), { only: /^GET database/ });
  const { apply, events } = await operatorOn({ address: proxy.address, reviewer: store.reviewer });
  await apply({ mimirPath: `database/creds/${role}`, role });
  proxy.fault = () => {};
  await expect.poll(events).toContain("Warning CredentialExpired");
});

test("a key that is removed from the store gives a Warning that names it", async () => {
  const mimirPath = unique("secret/app");
  await store.put(mimirPath, { kept: "canary", dropped: "canary" });
  const { apply, data, cluster } = await operatorOn(store);
  await apply({ mimirPath, refreshInterval: "1s" });
  await store.put(mimirPath, { kept: "canary" });
  await expect.poll(data).toEqual({ kept: "canary" });
  await expect
    .poll(() => cluster.list("events", NAMESPACE).filter(({ type }) => type === "Warning"))
    .toMatchObject([{ reason: "KeyRemoved", message: expect.stringContaining('the key "dropped"') }]);
});
