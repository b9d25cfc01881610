// What a real agent has its probes say. Each probe is asked about a moment ahead, in place of waiting for it.
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { encodePlan } from "../../plan/encoding.ts";
import { planIn } from "../support/admission.js";
import { replyWith, startFaultProxy } from "../support/fault-proxy.js";
import { runHook, UNDER_KUBELET } from "../support/kubelet.js";
import { createPod, fileFaults, runningPod } from "../support/pods.js";
import { probeIn } from "../support/probes.js";
import { owned, scratch } from "../support/scratch.js";
import { unique, useStore } from "../support/store.js";
import { localVaultPod } from "../support/vault-pods.js";

const store = useStore({ pki: true });

const SECRET = "s3cret-value";
const eventOf = (pod) => () => probeIn(pod, "livenessProbe", 41);

async function secret() {
  const path = unique("api/app");
  await store.put(path, { k: SECRET });
  return path;
}

test.each([
  ["a denied read", /GET api/, replyWith(403, { errors: ["permission denied"] }), /MIMIR_DENIED .* It affects /],
  ["a sealed store", /./, replyWith(503, { errors: ["Vault is sealed"] }), /MIMIR_\w+ .*The store is sealed/],
  ["a refused login", /./, replyWith(403, { errors: ["permission denied"] }), /MIMIR_LOGIN_REFUSED/],
])("%s is reported while it lasts", async (_, only, fault, text) => {
  const via = await startFaultProxy(store);
  const pod = await runningPod(store, { secrets: await secret(), refresh: "1s" }, { via });
  Object.assign(via, { only, fault });
  await expect.poll(eventOf(pod)).toMatch(text);
  expect(probeIn(pod, "livenessProbe")).toBe("");
  via.fault = undefined;
  await expect.poll(async () => (await pod.status()).code).toBe(0);
  expect(eventOf(pod)()).not.toMatch(text);
});

test("an on-change action that keeps failing is reported", async () => {
  const path = await secret();
  const pod = await runningPod(store, { secrets: path, refresh: "1s", "on-change": "exec:exit 3" });
  await store.put(path, { k: `${SECRET}2` });
  await expect.poll(eventOf(pod)).toMatch(/MIMIR_ACTION_FAILED/);
  expect(eventOf(pod)()).not.toContain(SECRET);
});

test.each([
  ["does not parse", (file) => writeFileSync(file, "{{ if }"), /MIMIR_TEMPLATE\w* a\.tmpl:1/],
  ["leaves no template", (file) => rmSync(file), /MIMIR_NO_TEMPLATES/],
])("an edit of the templates that %s is reported", async (_, edit, text) => {
  const pod = await runningPod(store, {}, { templates: { "a.tmpl": `{{ secret "${await secret()}" "k" }}` } });
  edit(join(pod.local.volume("mimir-templates"), "a.tmpl"));
  await expect.poll(eventOf(pod)).toMatch(text);
});

test.each(["mimir-secrets", "mimir-state"])("a full %s volume is reported", async (volume) => {
  const [path, full] = [await secret(), join(scratch(), "full")];
  const pod = await createPod(store, { secrets: path, refresh: "1s" });
  await pod.init();
  await pod.startAgent(fileFaults(pod.local.volume(volume), { FULL_WHILE: full }));
  await expect.poll(async () => (await pod.status()).code).toBe(0);
  writeFileSync(full, "");
  await store.put(path, { k: "new" });
  await expect.poll(eventOf(pod)).toMatch(/MIMIR_VOLUME_FULL/);
  expect((await pod.status()).stdout).toContain("MIMIR_VOLUME_FULL");
});

const UNCARRIED = [
  ["holds an apostrophe", `${SECRET}'`],
  ["is empty", ""],
  ["holds a CR before a line end", `${SECRET}\r\n`],
  ["has a line of over 64 KiB", SECRET.repeat(6000)],
];

async function podWithVariable(app) {
  const path = await secret();
  const containers = [{ name: "app", env: [{ name: "K", value: `mimir:${path}#k` }], ...app }];
  return { path, pod: await runningPod(store, { refresh: "1s" }, { spec: { containers } }) };
}

test.each(UNCARRIED)("a variable by fileKeyRef alone whose new value %s is reported", async (flaw, value) => {
  const { pod, path } = await podWithVariable();
  await store.put(path, { k: value });
  await expect.poll(eventOf(pod)).toMatch(new RegExp(`MIMIR_VARIABLE ${path}: The key "k" ${flaw}.*launcher`));
  expect(eventOf(pod)()).not.toContain(SECRET);
});

test.each(UNCARRIED)("with a command, a value that %s fails neither this pod nor the next", async (flaw, value) => {
  const { pod, path } = await podWithVariable({ command: ["app"] });
  await store.put(path, { k: value });
  await expect.poll(() => pod.agent.stderr).toMatch(new RegExp(`"warn".*MIMIR_VARIABLE_LIMITED.*${flaw}`));
  expect((await pod.status()).code).toBe(0);
  await pod.agent.stop("SIGKILL");
  expect((await pod.tryInit()).code).toBe(0);
});

test("a wrapped command still starts after the first release's webhook has left its launcher out of the plan", async () => {
  const containers = [{ name: "app", command: ["app"], env: [{ name: "K", value: `mimir:${await secret()}#k` }] }];
  const pod = await createPod(store, {}, { spec: { containers } });
  // Stands in for that webhook's second call, which rewrites the plan's variable and keeps the others.
  const [plan] = await encodePlan({ ...(await planIn(pod.local.pod)), launchers: undefined });
  for (const { env } of pod.local.pod.spec.initContainers) env[0] = plan;
  await pod.init();
  const read = (path) => readFileSync(join(pod.local.volume("mimir-support"), path));
  expect(read("bin/sh").length).toBeGreaterThan(0);
  expect(String(read("launchers/app/launch.sh"))).not.toContain("export");
});

test("an app that starts without its files has their failure reported, until they are written", async () => {
  const [via, path] = [await startFaultProxy(store), await secret()];
  Object.assign(via, { only: /./, fault: replyWith(503, { errors: ["Vault is sealed"] }) });
  const settings = () => ({ "agent-pre-populate": "false", "agent-inject-secret-app": path });
  const pod = await localVaultPod(store, settings, { policy: { storeAddress: via.address } });
  const agent = owned(pod.local.start("mimir-agent"));
  await expect.poll(eventOf(pod)).toMatch(/The store is sealed.* It affects /);
  via.fault = undefined;
  await expect.poll(() => agent.stderr).toContain("keeping the files current");
  expect(eventOf(pod)()).toBe("");
});

test("a pod that starts anew does not give its last agent's status as its own", async () => {
  const pod = await runningPod(store, { secrets: await secret() });
  await expect.poll(async () => (await pod.status()).code).toBe(0);
  await pod.agent.stop("SIGKILL");
  await pod.init();
  expect(await pod.status()).toMatchObject({ code: 1, stderr: expect.stringContaining("MIMIR_NO_STATUS") });
});

test("a killed agent's probes report its missed refresh and its certificate's end, until the pod starts anew", async () => {
  const secrets = `${await secret()},pki/issue/web?common_name=web.example.test&ttl=10m`;
  const pod = await runningPod(store, { secrets, "unready-on-expiry": "true" });
  await expect.poll(async () => (await pod.status()).code).toBe(0);
  await pod.agent.stop("SIGKILL");
  expect(probeIn(pod, "livenessProbe", 30)).toBe("");
  expect(probeIn(pod, "livenessProbe", 101)).toMatch(/MIMIR_AGENT_OVERDUE/);
  expect(probeIn(pod, "readinessProbe", 400)).toBe("");
  expect(probeIn(pod, "readinessProbe", 601)).toMatch(/MIMIR_CREDENTIAL_EXPIRED pki\/issue\/web/);
  await pod.init();
  expect(probeIn(pod, "readinessProbe", 601)).toBe("");
});

test("an agent that the kubelet stops leaves no report to become overdue under another image", async () => {
  const pod = await runningPod(store, { secrets: await secret() }, { env: UNDER_KUBELET });
  await expect.poll(() => probeIn(pod, "livenessProbe", 101)).toMatch(/MIMIR_AGENT_OVERDUE/);
  await runHook(pod.local, "preStop").exited;
  await pod.agent.stop();
  expect(probeIn(pod, "livenessProbe", 101)).toBe("");
});

test("every launcher checks for = in its program's path, since admission cannot see the image's PATH", async () => {
  const containers = [{ name: "app", command: ["app"] }];
  const pod = await createPod(store, { secrets: await secret(), env: "true" }, { spec: { containers } });
  await pod.init();
  expect(readFileSync(join(pod.local.volume("mimir-support"), "launchers/app/launch.sh"), "utf8")).toContain("*=*");
});
