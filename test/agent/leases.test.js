import { createPrivateKey, X509Certificate } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { replyWith, startFaultProxy } from "../support/fault-proxy.js";
import { createPod, runningPod } from "../support/pods.js";
import { grant, unique, useStore } from "../support/store.js";

const store = useStore({ database: true, pki: true });

async function databasePod({ lease, token, settings, via, start = runningPod } = {}) {
  const [account, role] = [await store.databaseRole(unique("db"), lease), await store.role(unique("role"), token)];
  const path = `database/creds/${account}`;
  const pod = await start(store, { role, secrets: path, ...settings?.(path) }, { via });
  return Object.assign(pod, {
    path,
    current: () => pod.login(path),
    accounts: () => store.postgres.accounts(account),
    tokens: () => store.tokensOf(role),
    revokeLeases: () => store.call("PUT", `sys/leases/revoke-prefix/${path}`),
  });
}

/** Logs in with the current files until they have been rotated. Each replaced login must still work at the swap. */
async function useThroughRotations(pod, rotations) {
  let last = pod.current();
  for (let seen = 0; seen < rotations; await sleep(100)) {
    const login = pod.current();
    expect(await store.postgres.accepts(login), pod.agent.stderr).toBe(true);
    if (login.username === last.username) continue;
    expect(await store.postgres.accepts(last), "the old login, just after the swap").toBe(true);
    [last, seen] = [login, seen + 1];
  }
}

async function isReplaced(pod, old) {
  await expect.poll(() => pod.current().username).not.toBe(old.username);
  expect(await store.postgres.accepts(pod.current())).toBe(true);
}

describe("no credential dies under the app", () => {
  test("the agent renews the init container's lease and token past their first lifetime", async () => {
    const via = await startFaultProxy(store);
    const pod = await databasePod({ lease: { ttl: "6s" }, token: { token_ttl: "6s" }, via });
    const login = pod.current();
    await expect.poll(() => Math.min(via.count(/leases\/renew/), via.count(/renew-self/))).toBeGreaterThanOrEqual(3);
    expect(await store.postgres.accepts(login)).toBe(true);
    expect([await pod.accounts(), via.count(/login/), pod.generation()]).toEqual([[login.username], 1, "..mimir_1"]);
  });

  test.each([
    ["a lease that reaches its maximum", { lease: { ttl: "6s", max: "8s" } }],
    ["a token that ends before its lease", { token: { token_ttl: "6s", token_max_ttl: "8s" } }],
    ["a batch token", { token: { token_type: "batch", token_ttl: "8s" } }],
    [
      "a role that may renew nothing",
      { lease: { ttl: "8s" }, token: { token_no_default_policy: true, token_ttl: "10s" } },
    ],
  ])("with %s", async (_, options) => {
    await useThroughRotations(await databasePod(options), 2);
  });

  test("while another secret keeps failing", async () => {
    const other = unique("api/app");
    await store.put(other, { k: "kept" });
    const settings = (path) => ({
      "template-t": `{{ secret "${path}" "username" }} {{ secret "${other}" "k" }}`,
      refresh: "1s",
    });
    const pod = await databasePod({ lease: { ttl: "6s", max: "6s" }, settings });
    await store.put(other, { renamed: "x" });
    await expect.poll(() => pod.agent.stderr).toContain("MIMIR_KEY_MISSING");
    await pod.agent.stop("SIGKILL");
    pod.agent = await pod.startAgent();
    await useThroughRotations(pod, 1);
    await expect.poll(() => pod.read("t")).toSatisfy((text) => text === `${pod.current().username} kept`);
  });

  test("a static role's new password follows its rotation, whatever `refresh` says, and its countdown swaps nothing", async () => {
    await store.postgres.query("create role fixed login password 'x'");
    await store.call("POST", "database/static-roles/fixed", {
      db_name: "pg",
      username: "fixed",
      rotation_period: "5s",
    });
    const pod = await runningPod(store, { secrets: "database/static-creds/fixed", refresh: "never" });
    const old = pod.login("database/static-creds/fixed");
    await expect.poll(pod.generation).not.toBe("..mimir_1");
    expect(pod.login("database/static-creds/fixed").password).not.toBe(old.password);
    await expect.poll(() => store.postgres.accepts(pod.login("database/static-creds/fixed"))).toBe(true);
  });

  function certificateFiles(ttl) {
    const issue = (key) => `{{ secret "pki/issue/web?common_name=a.example.test&ttl=${ttl}" "${key}" }}`;
    return { "template-crt": issue("certificate"), "template-key": issue("private_key"), refresh: "1s" };
  }

  // test/simulation/timing.test.js shows that this comes before the end.
  test("a certificate is replaced, with its key, also by an agent that has restarted", async () => {
    const pod = await runningPod(store, certificateFiles("12s"));
    const first = new X509Certificate(pod.read("crt"));
    await pod.agent.stop("SIGKILL");
    await pod.startAgent();
    await expect.poll(pod.generation).toBe("..mimir_2");
    const second = new X509Certificate(pod.read("..mimir_2/crt"));
    expect(second.checkPrivateKey(createPrivateKey(pod.read("..mimir_2/key")))).toBe(true);
    expect(second.serialNumber).not.toBe(first.serialNumber);
  });

  test("a certificate is kept for its own lifetime, and not replaced by a refresh or a restart", async () => {
    const [path, via] = [unique("api/app"), await startFaultProxy(store)];
    await store.put(path, { k: "v" });
    const role = await store.role(unique("role"), { token_ttl: "1h" });
    const pod = await runningPod(store, { ...certificateFiles("10m"), role, secrets: path }, { via });
    await pod.agent.stop("SIGKILL");
    (await pod.startAgent()).signal("SIGHUP");
    const refreshes = via.count(/GET api/);
    await expect.poll(() => via.count(/GET api/)).toBeGreaterThanOrEqual(refreshes + 3);
    expect([via.count(/^(PUT|POST) pki\/issue/), pod.generation()]).toEqual([1, "..mimir_1"]);
    const { files } = JSON.parse((await pod.status("--json")).stdout);
    const end = Date.parse(new X509Certificate(pod.read("crt")).validTo);
    expect(files.find(({ file }) => file === "crt").expiresAt).toBe(end);
  });
});

describe("what is lost is noticed and replaced", () => {
  const often = () => ({ refresh: "1s" });

  test("a revoked token, with the service account's token read afresh", async () => {
    const pod = await databasePod({ settings: often });
    const [old, [accessor]] = [pod.current(), await pod.tokens()];
    store.reviewer.invalidate(readFileSync(pod.tokenFile, "utf8"));
    writeFileSync(pod.tokenFile, store.reviewer.issue({ namespace: "default", name: "default" }));
    await store.call("POST", "auth/token/revoke-accessor", { accessor });
    await isReplaced(pod, old);
    expect(pod.agent.stderr).toContain("MIMIR_TOKEN_DEAD");
  });

  test("a revoked lease, without a new login", async () => {
    const pod = await databasePod({ settings: often });
    const [old, tokens] = [pod.current(), await pod.tokens()];
    await pod.revokeLeases();
    await isReplaced(pod, old);
    expect(await pod.tokens()).toEqual(tokens);
  });

  test("a saved lease that was revoked before the init container ran again", async () => {
    const pod = await databasePod({ start: createPod });
    await pod.init();
    const old = pod.current();
    await pod.revokeLeases();
    await pod.init();
    expect(pod.current().username).not.toBe(old.username);
  });

  test.each([false, true])(
    "a policy's refusal is not taken for a dead token (no default policy: %s)",
    async (token_no_default_policy) => {
      const [path, via] = [unique("api/app"), await startFaultProxy(store)];
      await store.put(path, { k: "v" });
      const role = await store.role(unique("role"), { token_no_default_policy });
      const pod = await runningPod(store, { role, secrets: path, refresh: "1s" }, { via });
      await store.call("PUT", `sys/policies/acl/pod-${role}`, { policy: grant(["api/other"]) });
      await expect.poll(() => via.count(/lookup-self/)).toBeGreaterThanOrEqual(2);
      expect(pod.agent.stderr).toContain("MIMIR_DENIED");
      expect([via.count(/login/), pod.read(`${path}/k`)]).toEqual([1, "v"]);
    },
  );

  test("tokens that die at once do not become a run of logins", async () => {
    const via = await startFaultProxy(store);
    Object.assign(via, { only: /^GET/, fault: replyWith(403, { errors: ["permission denied"] }) });
    const pod = await databasePod({ settings: () => ({ "startup-timeout": "3s" }), via, start: createPod });
    expect(await pod.failure()).toMatch(/MIMIR_TOKEN_DEAD .*token_bound_cidrs/);
    expect(via.count(/login/)).toBeLessThanOrEqual(5);
  });
});

describe("the agent's own restart", () => {
  test("keeps the database account that the app already uses, and swaps nothing", async () => {
    const via = await startFaultProxy(store);
    const pod = await databasePod({ via, settings: () => ({ "template-stamp": '{{ timestamp "15:04:05.000" }}' }) });
    await pod.agent.stop("SIGKILL");
    const checks = via.count(/leases\/lookup/);
    await pod.startAgent();
    await expect.poll(() => via.count(/leases\/lookup/)).toBeGreaterThan(checks);
    expect([await pod.accounts(), via.count(/login/), pod.generation()]).toEqual([
      [pod.current().username],
      1,
      "..mimir_1",
    ]);
  });

  test.each([
    ["cut off", (text) => text.slice(0, 200)],
    ["altered", (text) => text.replace('"logins":1', '"logins":[]')],
    ["empty", () => ""],
    ["from a later release", (text) => text.replace('"version":1', '"version":2')],
    ["for another store", (text) => text.replace("127.0.0.1", "127.0.0.2")],
  ])("sets aside a state that is %s, with a warning", async (_, damage) => {
    const pod = await databasePod({ start: createPod });
    await pod.init();
    const old = pod.current();
    writeFileSync(pod.stateFile, damage(readFileSync(pod.stateFile, "utf8")));
    expect((await pod.startAgent()).stderr).toMatch(/"warn".*MIMIR_STATE_DAMAGED/);
    await isReplaced(pod, old);
    expect(existsSync(`${pod.stateFile}.damaged`)).toBe(true);
  });
});

describe("revocation", () => {
  const UNDER_KUBELET = { KUBERNETES_SERVICE_HOST: "kubernetes.default.svc" };

  test("the last exit leaves no token and no account, replaced ones included", async () => {
    const pod = await databasePod({
      token: { token_ttl: "20s", token_max_ttl: "20s" },
      settings: () => ({ "renew-at": "0.1" }),
      start: createPod,
    });
    await pod.init();
    const agent = await pod.startAgent(UNDER_KUBELET);
    await expect.poll(async () => (await pod.accounts()).length).toBeGreaterThanOrEqual(2);
    const [, , marker] = pod.local.pod.spec.initContainers[1].lifecycle.preStop.exec.command;
    writeFileSync(marker.replace("/var/run/mimir/state", pod.local.volume("mimir-state")), "");
    expect(await agent.stop()).toBe(0);
    expect(await pod.tokens()).toEqual([]);
    await expect.poll(pod.accounts, { timeout: 10_000 }).toEqual([]);
  });

  test("a SIGTERM that is not the kubelet's revokes nothing", async () => {
    const pod = await databasePod({ start: createPod });
    await pod.init();
    expect(await (await pod.startAgent(UNDER_KUBELET)).stop()).toBe(0);
    expect(await pod.tokens()).toHaveLength(1);
    expect(await store.postgres.accepts(pod.current())).toBe(true);
  });

  test("init mode revokes nothing, and says that nothing renews the lease", async () => {
    const pod = await databasePod({ settings: () => ({ mode: "init" }), start: createPod });
    expect((await pod.init()).stderr).toMatch(/"warn".*nothing renews this credential/);
    expect(await store.postgres.accepts(pod.current())).toBe(true);
  });

  test("in init mode the pod's status says when its credential ends", async () => {
    const pod = await databasePod({ settings: () => ({ mode: "init" }), start: createPod });
    const { expires } = JSON.parse((await pod.init()).stderr.match(/.*MIMIR_NOT_RENEWED.*/)[0]);
    expect(pod.terminationMessage()).toMatch(/^MIMIR_NOT_RENEWED database\/creds\/\S+: .* ends at \d{4}-\S+Z\. Use/);
    expect(pod.terminationMessage()).toContain(expires);
  });

  test("a batch token's leases are revoked where the policy allows it", async () => {
    const pod = await databasePod({
      token: { token_type: "batch", policy: grant(["database/*", "sys/leases/revoke"]) },
    });
    expect(await pod.agent.stop()).toBe(0);
    await expect.poll(pod.accounts).toEqual([]);
  });
});
