import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { freePort } from "../../cli/openbao/server.ts";
import { startFaultProxy } from "../support/fault-proxy.js";
import { unique, useStore } from "../support/store.js";
import { localVaultPod } from "../support/vault-pods.js";

const store = useStore({ database: true });

test("a lease made through the API proxy is renewed while a command at the start is still running", async () => {
  await store.put("secret/app", { key: "value" });
  const [via, port] = [await startFaultProxy(store), await freePort()];
  const account = await store.databaseRole(unique("db"), { ttl: "6s" });
  const settings = ({ root }) => ({
    "agent-pre-populate": "false",
    "agent-cache-enable": "true",
    "agent-cache-listener-port": String(port),
    "agent-inject-secret-app": "secret/data/app",
    "agent-inject-command-app": `until [ -e ${root}/finish ]; do sleep 0.2; done`,
  });
  const pod = await localVaultPod(store, settings, { policy: { storeAddress: via.address } });
  const started = pod.startAgent();
  const ask = () => fetch(`http://127.0.0.1:${port}/v1/database/creds/${account}`).then((reply) => reply.json());
  await expect.poll(() => ask().catch(() => undefined)).toHaveProperty("data");
  const { data: login } = await ask();
  await expect.poll(() => via.count(/leases\/renew/), { timeout: 20_000 }).toBeGreaterThanOrEqual(2);
  expect(await store.postgres.accepts(login)).toBe(true);
  writeFileSync(`${pod.root}/finish`, "");
  await started;
});
