import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startFaultProxy } from "../support/fault-proxy.js";
import { createPod } from "../support/pods.js";
import { ROOT, scratch } from "../support/scratch.js";
import { unique, useStore } from "../support/store.js";

const store = useStore({ database: true });

/** A pod with a database login, after its init container has run. `setClock` moves its wall clock from the true time. */
async function podWithClock(ttl) {
  const file = join(scratch(), "step");
  const setClock = (milliseconds) => {
    writeFileSync(`${file}.new`, String(milliseconds));
    renameSync(`${file}.new`, file);
  };
  setClock(0);
  const preload = JSON.stringify(join(ROOT, "test/support/stepped-clock.cjs"));
  const env = { NODE_OPTIONS: `--require ${preload}`, CLOCK_STEP_FILE: file };
  const role = await store.role(await store.databaseRole(unique("clock"), { ttl }), { token_ttl: ttl });
  const [path, via] = [`database/creds/${role}`, await startFaultProxy(store)];
  const pod = await createPod(store, { role, secrets: path }, { via, env });
  await pod.init();
  return { pod, via, setClock, path };
}

test.each(["while the agent runs", "before the agent starts"])(
  "a token and a lease of six seconds live on when the wall clock is set back an hour %s",
  async (when) => {
    const { pod, via, setClock, path } = await podWithClock("6s");
    const login = pod.login(path);
    if (when === "before the agent starts") setClock(-3_600_000);
    await pod.startAgent();
    setClock(-3_600_000);
    await expect.poll(() => Math.min(via.count(/leases\/renew/), via.count(/renew-self/))).toBeGreaterThanOrEqual(2);
    expect([pod.login(path), via.count(/login/)]).toEqual([login, 1]);
    expect(await store.postgres.accepts(login)).toBe(true);
  },
);

test("the status gives a credential's end by the wall clock as it is now", async () => {
  const { pod, setClock } = await podWithClock("1h");
  const agent = await pod.startAgent();
  const end = async () => JSON.parse((await pod.status("--json")).stdout || "{}").files?.[0].expiresAt;
  await expect.poll(end).toBeDefined();
  const before = await end();
  setClock(-600_000);
  agent.signal("SIGHUP");
  await expect.poll(end).toBe(before - 600_000);
});
