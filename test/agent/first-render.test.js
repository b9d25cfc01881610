import { readdirSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { freePort } from "../../cli/openbao/server.ts";
import { replyWith, startFaultProxy } from "../support/fault-proxy.js";
import { createPod } from "../support/pods.js";
import { mimir } from "../support/scratch.js";
import { grant, unique, useStore } from "../support/store.js";

const store = useStore({ database: true, pki: true });

const failureOf = async (settings, options) => (await createPod(store, settings, options)).failure();

describe("mimir-init ends with the cause and the remedy", () => {
  test("for a missing secret, under the path that was really requested", async () => {
    expect(await failureOf({ secrets: "secret/absent" })).toMatch(
      /MIMIR_SECRET_MISSING secret\/data\/absent: Not found.*create the secret/,
    );
  });

  test("for a denied secret, with the policy that it needs", async () => {
    const role = await store.role(unique("role"), { policy: grant(["secret/data/other"]) });
    const message = await failureOf({ role, secrets: "secret/app" });
    expect(message).toMatch(/MIMIR_DENIED secret\/data\/app: Permission denied/);
    expect(message).toContain('path "secret/data/app" { capabilities = ["read"] }');
    expect(message).toContain(`role ${role}`);
  });

  test("for every problem at once, and it publishes nothing", async () => {
    await store.put("api/fine", { k: "v" });
    const pod = await createPod(store, {
      secrets: "api/fine,api/absent,nowhere/x",
      "template-t": '{{ secret "api/fine" "typo" }}',
    });
    const message = await pod.failure();
    for (const cause of ["MISSING api/absent", "DENIED nowhere/x", "KEY_MISSING template-t"])
      expect(message).toContain(cause);
    expect(readdirSync(pod.folder)).toEqual([]);
  });

  test("for a store that refuses connections, and names the mesh", async () => {
    const via = { address: `http://127.0.0.1:${await freePort()}` };
    const spec = { containers: [{ name: "app" }, { name: "istio-proxy" }] };
    const message = await failureOf({ secrets: "api/x", "startup-timeout": "2s" }, { via, spec });
    expect(message).toContain(`MIMIR_STORE_UNREACHABLE ${via.address}: The store refused the connection`);
    expect(message).toMatch(/Istio .*mesh-bypass[\s\S]*Timed out after 2s/);
  });

  test("for a store that never answers", async () => {
    const via = Object.assign(await startFaultProxy(store), { fault: () => {} });
    expect(await failureOf({ secrets: "api/x", "startup-timeout": "1s" }, { via })).toMatch(
      /MIMIR_STARTUP_TIMEOUT .*did not answer for api\/x/,
    );
  });

  test.each([
    ["an unknown role", undefined, /as role "role\d+": there is no such role. Create auth\/kubernetes\/role\//],
    [
      "a role for another account",
      { bound_service_account_names: "other" },
      /not bound to "default\/default".*bound_service_account_names/,
    ],
    ["a role for another namespace", { bound_service_account_namespaces: "other" }, /bound_service_account_namespaces/],
    ["a role with another audience", { audience: "bao" }, /does not take the token's audience.*token-audience/],
  ])("for %s", async (_, settings, message) => {
    const role = settings ? await store.role(unique("role"), settings) : unique("role");
    expect(await failureOf({ role, secrets: "api/x" })).toMatch(message);
  });

  test("for a review that fails with a custom audience, explaining the reviewer's token", async () => {
    const pod = await createPod(store, { secrets: "api/x", "token-audience": "bao" });
    const token = store.reviewer.issue({ namespace: "default", name: "default", audience: "bao" });
    store.reviewer.invalidate(token);
    writeFileSync(pod.tokenFile, token);
    expect(await pod.failure()).toMatch(/permission denied .*custom audience: give the store a reviewer token/);
  });

  test.each([
    ["an auth method that is not mounted", { "auth-path": "nowhere", secrets: "api/x" }, /mounted at auth\/nowhere/],
    [
      "an unknown namespace, also under secretOr",
      { "store-namespace": "nowhere", "template-t": '{{ secretOr "a/b" "k" "x" }}' },
      /no such namespace/,
    ],
    ["an unknown database role", { secrets: "database/creds/nobody" }, /has no such role/],
    ["a certificate with no name", { secrets: "pki/issue/web" }, /Add \?common_name=NAME/],
    ["a name that the role forbids", { secrets: "pki/issue/web?common_name=a.other.test" }, /allowed_domains/],
    ["a path with sys/health in it", { secrets: "api/sys/health" }, /MIMIR_SECRET_MISSING/],
    [
      "a computed path that climbs",
      { "template-t": '{{ secret (printf "api/%s/sys/x" "..") }}' },
      /MIMIR_PATH_INVALID template-t:1/,
    ],
  ])("for %s", async (_, settings, message) => {
    expect(await failureOf(settings)).toMatch(message);
  });

  test.each([
    ["climbs out of its folder", { "../../../x": "v" }, /The key "..\/..\/..\/x" cannot name a file: its path climbs/],
    ["is both a file and a folder", { a: "v", "a/b": "v" }, /MIMIR_FILE_CLASH/],
    [
      "gives the same variable as another",
      { "a-b": "1", "a.b": "2" },
      /"a.b" gives the variable API_KEYS\d+_A_B, and so does "a-b"/,
    ],
    ["holds a NUL", { k: "a\0b" }, /The key "k" holds a NUL/],
  ])("for a key that %s", async (_, values, message) => {
    const path = unique("api/keys");
    await store.put(path, values);
    expect(await failureOf({ secrets: path })).toMatch(message);
  });

  test("for a ConfigMap with a broken template, or with none", async () => {
    expect(await failureOf({}, { templates: { "a.tmpl": "\n{{ if }}" } })).toMatch(/ a.tmpl:2:\d+: /);
    expect(await failureOf({}, { templates: { "a.tpl": "x" } })).toMatch(/holds no template, only a.tpl.*\.tmpl/);
  });

  test("within the kubelet's 4,096 bytes, however many there are", async () => {
    const message = await failureOf({
      secrets: Array.from({ length: 100 }, (_, index) => `api/absent${index}`).join(),
    });
    expect(Buffer.byteLength(message)).toBeLessThan(4096);
    expect(message).toMatch(/^MIMIR_SECRET_MISSING api\/absent0:[\s\S]*The log has the rest/);
  });
});

test("mimir-init rides out a store that is briefly sealed", async () => {
  await store.put("api/late", { k: "v" });
  const via = Object.assign(await startFaultProxy(store), { fault: replyWith(503, { errors: ["Vault is sealed"] }) });
  const pod = await createPod(store, { secrets: "api/late" }, { via });
  const init = pod.start("mimir-init");
  await expect.poll(() => init.stderr).toContain("The store is sealed. Unseal it.");
  via.fault = undefined;
  expect(await init.exited).toBe(0);
  expect(pod.read("api/late/k")).toBe("v");
});

test("an init container that fails again and again keeps one token and one database account", async () => {
  const role = await store.role(unique("role"));
  const [account, path] = [await store.databaseRole(unique("db")), unique("api/later")];
  const pod = await createPod(store, { role, secrets: `database/creds/${account},${path}` });
  for (let restart = 0; restart < 3; restart++) await pod.failure();
  await store.put(path, { k: "v" });
  await pod.init();
  expect(await store.tokensOf(role)).toHaveLength(1);
  expect(await store.postgres.accounts(account)).toEqual([pod.login(`database/creds/${account}`).username]);
});

test("a failure that the kubelet will not retry leaves no token behind", async () => {
  const role = await store.role(unique("role"));
  await failureOf({ role, secrets: "api/absent" }, { spec: { restartPolicy: "Never" } });
  expect(await store.tokensOf(role)).toEqual([]);
});

test("reads are made once each and side by side, after one login and one look at the mount", async () => {
  const paths = Array.from({ length: 40 }, (_, index) => `secret/many/${index}`);
  await Promise.all(paths.map((path) => store.put(path, { k: path })));
  const via = await startFaultProxy(store);
  Object.assign(via, { only: /GET secret/, fault: (_, { forward }) => setTimeout(forward, 300) });
  const text = paths.map((path) => `{{ with secret "${path}" }}{{ .Data.data.k }}{{ end }}`).join();
  const pod = await createPod(
    store,
    { secrets: paths.slice(0, 5).join(), "template-a": text, "template-b": text },
    { via },
  );
  await pod.init();
  expect(pod.read("b")).toBe(paths.join());
  expect([via.count(/login/), via.count(/ui\/mounts/), via.count(/GET secret/), via.requests.length]).toEqual([
    1, 1, 40, 42,
  ]);
  expect(via.mostInFlight).toBeGreaterThan(1);
  expect(via.mostInFlight).toBeLessThanOrEqual(32);
});

test("where mounts cannot be detected, /data/ or kv-mounts still reads KV v2", async () => {
  await store.put("secret/hidden", { k: "v" });
  const via = Object.assign(await startFaultProxy(store), {
    only: /ui\/mounts/,
    fault: replyWith(403, "<html>no</html>"),
  });
  expect(await failureOf({ secrets: "secret/hidden" }, { via })).toMatch(/KV v2 mount.*kv-mounts/);
  for (const settings of [{ secrets: "=secret/data/hidden" }, { secrets: "=secret/hidden", "kv-mounts": "secret=2" }]) {
    const pod = await createPod(store, settings, { via });
    await pod.init();
    expect(pod.read("secrets.env")).toBe("export K='v'\n");
  }
});

test.each([
  [{}, /MIMIR_PLAN: It is not set.*mimir run/],
  [{ MIMIR_PLAN: '{"version":1' }, /does not hold a whole plan/],
  [{ MIMIR_PLAN: '{"version":99}' }, /version 99.*--agent-image/],
])("an agent with the environment %j says what is wrong with its plan", async (env, message) => {
  expect(await mimir(["agent", "--once"], env)).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
});
