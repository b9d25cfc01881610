// The method by itself against OpenBao, so that the test decides when each login is tried, and what time it is.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { HttpTransport, VaultClient } from "../../sources/vault/index.ts";
import { AppRole } from "../../sources/vault/methods/approle.ts";
import { scratch } from "../support/scratch.js";
import { unique, useStore } from "../support/store.js";

const store = useStore();

beforeAll(() => store.call("POST", "sys/auth/approle", { type: "approle" }));

/** A login that has been tried ten times with a secret ID that the store does not know. Five lock a role out. */
async function refusedLogin() {
  const role = `auth/approle/role/${unique("role")}`;
  await store.call("POST", role, { token_ttl: "1h" });
  const folder = scratch({ rid: (await store.call("GET", `${role}/role-id`)).data.role_id, sid: "expired" });
  const settings = { roleIdFile: join(folder, "rid"), secretIdFile: join(folder, "sid") };
  const [transport, clock] = [new HttpTransport(undefined, {}), { now: () => 0 }];
  onTestFinished(() => transport.close());
  const client = new VaultClient({ address: store.address, allowed: [] }, transport);
  const memory = { load() {}, save() {} };
  const method = new AppRole(settings, { client, auth: { path: "approle", role: "" }, memory, clock });
  const logIn = () => method.logIn(30_000);
  for (let attempt = 0; attempt < 10; attempt++) await expect(logIn()).rejects.toThrow("has expired or is used up");
  return { role, clock, logIn, file: settings.secretIdFile };
}

test("an expired secret ID does not lock the role out, so a new one works at once", async () => {
  const { role, logIn, file } = await refusedLogin();
  writeFileSync(file, (await store.call("POST", `${role}/secret-id`, {})).data.secret_id);
  expect(await logIn()).toMatchObject({ length: 3_600_000 });
});

test("a refused secret ID is tried again once the store has forgotten the failures", async () => {
  const { role, logIn, clock } = await refusedLogin();
  await store.call("POST", `${role}/custom-secret-id`, { secret_id: "expired" });
  clock.now = () => 20 * 60_000;
  expect(await logIn()).toMatchObject({ length: 3_600_000 });
});
