import { execFileSync } from "node:child_process";
import { existsSync, lstatSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { freePort } from "../../cli/openbao/server.ts";
import { generationAfter } from "../../engine/files/generations.ts";
import { scratch } from "../support/scratch.js";
import { unique, useStore } from "../support/store.js";
import { filesUnder, judged, ODD_SECRETS, oddities } from "../support/vault-oddities.js";
import { localVaultPod, mounting } from "../support/vault-pods.js";

const store = useStore();

beforeAll(async () => {
  for (const [leaf, data] of ODD_SECRETS) await store.put(`secret/odd/${leaf}`, data);
});

const EVERY_SECOND = { "template-static-secret-render-interval": "1" };

async function secretWith(key) {
  const path = unique("api/app");
  await store.put(path, { key });
  return {
    template: `{{ with secret "${path}" }}{{ .Data.key }}{{ end }}`,
    set: (next) => store.put(path, { key: next }),
  };
}

test.each(Object.keys(oddities({})))("%s: the files are those of OpenBao's agent", async (name) => {
  const pod = await localVaultPod(store, ({ root }) => oddities({ kv: "odd", root })[name].annotations);
  await pod.init();
  const expected = await judged(name, "odd", store);
  expect(Object.keys(expected).length).toBeGreaterThanOrEqual(oddities({})[name].judge.length);
  expect(filesUnder(pod.root)).toEqual(expected);
});

test("a missing key is <no value> with a warning, unless error-on-missing-key is set", async () => {
  const template = { "agent-inject-template-a": '{{ with secret "secret/odd/app" }}{{ .Data.data.prot }}{{ end }}' };
  const lenient = await localVaultPod(store, () => template);
  expect(await lenient.init()).toMatch(/"warn".*MIMIR_KEY_MISSING.*prot/);
  expect(lenient.read("a")).toBe("<no value>");

  const strict = await localVaultPod(store, () => ({ ...template, "error-on-missing-key-a": "true" }));
  expect(await strict.tryInit()).toMatchObject({ code: 1, stderr: expect.stringContaining("MIMIR_KEY_MISSING") });
  expect(readdirSync(strict.folder)).toEqual([]);
});

test("files in nested folders are plain files that follow the store, and what the app wrote among them stays", async () => {
  const secret = await secretWith("one");
  const pod = await localVaultPod(store, ({ folder }) => ({
    ...EVERY_SECOND,
    "agent-inject-template-a": secret.template,
    "agent-inject-template-b": secret.template,
    "agent-inject-template-still": "still",
    "secret-volume-path-b": `${folder}/jaas`,
  }));
  await pod.run();
  writeFileSync(join(pod.folder, "jaas/own"), "the app's");
  await secret.set("two");
  await expect.poll(() => ["a", "jaas/b"].map(pod.read)).toEqual(["two", "two"]);
  expect(["jaas/own", "still"].map(pod.read)).toEqual(["the app's", "still"]);
  expect(["a", "jaas/b"].filter((name) => !lstatSync(join(pod.folder, name)).isFile())).toEqual([]);
  await expect.poll(() => readdirSync(pod.folder).sort()).toEqual(["a", "jaas", "still"]);
});

test("a command runs once for each change of its own file, whatever it did to the file and whoever restarts", async () => {
  const [own, other] = await Promise.all([secretWith("one"), secretWith("x")]);
  const pod = await localVaultPod(store, ({ folder }) => ({
    ...EVERY_SECOND,
    "agent-inject-template-a": own.template,
    "agent-inject-command-a": `cd ${folder}; sed -i 's/$/!/' a; printf . >> runs; [ -e closed ] || chmod 600 b; : > closed`,
    "agent-inject-template-b": other.template,
  }));
  await pod.init();
  expect([pod.read("a"), pod.read("runs"), pod.mode("b")]).toEqual(["one!", ".", 0o600]);
  await (await pod.startAgent()).stop("SIGKILL");
  await pod.run();

  await other.set("y");
  await expect.poll(() => pod.read("b")).toBe("y");
  expect([pod.read("a"), pod.read("runs"), pod.mode("b")]).toEqual(["one!", ".", 0o600]);

  await own.set("two");
  await expect.poll(() => [pod.read("a"), pod.read("runs")]).toEqual(["two!", ".."]);
  expect(lstatSync(join(pod.folder, "b")).isFile()).toBe(true);
});

test("a reload command that fails before the app runs is a warning, and its output is not logged", async () => {
  const { template } = await secretWith("canary-value");
  const pod = await localVaultPod(store, ({ folder }) => ({
    "agent-inject-template-a": template,
    "agent-inject-command-a": `cat ${folder}/a; cat ${folder}/a >&2; exit 3`,
  }));
  const log = await pod.init();
  expect(log).toMatch(/"warn".*"file":"a".*exit code 3/);
  expect(log).not.toContain("canary-value");
});

test("without pre-populate the sidecar renders, and runs the command", async () => {
  const { template } = await secretWith("late");
  const pod = await localVaultPod(store, ({ folder }) => ({
    "agent-pre-populate": "false",
    "agent-inject-template-a": template,
    "agent-inject-command-a": `mkdir ${folder}/sub && cp -a ${folder}/a ${folder}/sub/copy`,
  }));
  await pod.startAgent();
  expect(pod.read("a")).toBe("late");
  expect(pod.read("sub/copy")).toBe("late");
});

test("the token file follows each login, and the token is in no log", async () => {
  const role = await store.role(unique("brief"), { token_ttl: "4s", token_max_ttl: "4s" });
  const pod = await localVaultPod(store, () => ({ role, "agent-inject-token": "true" }));
  const log = await pod.init();
  const first = pod.read("token");
  expect(pod.mode("token")).toBe(0o640);
  const agent = await pod.startAgent();
  const roleOfToken = () =>
    store.call("POST", "auth/token/lookup", { token: pod.read("token") }).then(({ data }) => data.meta.role);
  await expect.poll(() => pod.read("token")).not.toBe(first);
  await expect.poll(roleOfToken).toBe(role);
  for (const token of [first, pod.read("token")]) expect(log + agent.stderr).not.toContain(token);
});

test.each([
  [undefined, 1],
  ["true", 0],
])("with agent-revoke-on-shutdown %s, %i token outlives the pod", async (revoke, left) => {
  const role = await store.role(unique("ending"));
  const pod = await localVaultPod(store, () => ({ role, "agent-revoke-on-shutdown": revoke }));
  const agent = await pod.run();
  expect(await store.tokensOf(role)).toHaveLength(1);
  await agent.stop("SIGTERM");
  expect(await store.tokensOf(role)).toHaveLength(left);
});

test("templates come from, and read, the agent's mounts and nothing else", async () => {
  const outside = scratch({ private: "canary-value" });
  const own = scratch({ word: "mounted" });
  writeFileSync(join(own, "a.ctmpl"), `{{ file "${own}/word" }}`);
  symlinkSync(join(outside, "private"), join(own, "link"));
  const podWith = (settings) =>
    localVaultPod(store, () => ({ "agent-copy-volume-mounts": "app", ...settings }), { spec: mounting(own) });
  const good = await podWith({ "agent-inject-template-file-a": `${own}/a.ctmpl` });
  await good.init();
  expect(good.read("a")).toBe("mounted");

  for (const [settings, code] of [
    [{ "agent-inject-template-a": `{{ file "${outside}/private" }}` }, "MIMIR_PATH_INVALID"],
    [{ "agent-inject-template-a": `{{ file "${own}/link" }}` }, "MIMIR_FILE_READ"],
    [{ "agent-inject-template-a": `{{ "x" | writeToFile "${outside}/new" "" "" "0600" }}` }, "MIMIR_PATH_INVALID"],
    [{ "agent-inject-template-file-a": `${own}/absent` }, `MIMIR_FILE_READ ${own}/absent`],
  ]) {
    const pod = await podWith(settings);
    expect(await pod.tryInit()).toMatchObject({ code: 1, stderr: expect.stringContaining(code) });
    expect(existsSync(join(pod.folder, "a"))).toBe(false);
  }
});

test("a template that copies the token waits for the login, and reports that when it fails", async () => {
  const settings = {
    "agent-inject-template-a": '{{ file "/home/vault/.vault-token" }}',
    "mimir.norncorp.com/startup-timeout": "1s",
  };
  const pod = await localVaultPod(store, () => settings, {
    policy: { storeAddress: `http://127.0.0.1:${await freePort()}` },
  });
  const { stderr } = await pod.tryInit();
  expect(stderr).toContain("MIMIR_STARTUP_TIMEOUT");
  expect(stderr).not.toMatch(/"error".*MIMIR_FILE_READ/);
});

test("a template reads a file that was left in a secret folder, and follows the app's changes to it", async () => {
  const pod = await localVaultPod(store, ({ folder }) => ({
    "agent-inject-template-banner": `site={{ file "${folder}/label" }}`,
  }));
  writeFileSync(join(pod.folder, "label"), "north");
  await pod.run();
  expect(pod.read("banner")).toBe("site=north");
  writeFileSync(join(pod.folder, "label"), "south");
  await expect.poll(() => pod.read("banner")).toBe("site=south");
});

test.each([
  ["a link to the agent's state", (label, { local }) => symlinkSync(join(local.volume("mimir-state"), "x"), label)],
  ["a link to the template's own file", (label) => symlinkSync("banner", label)],
  ["a named pipe", (label) => execFileSync("mkfifo", [label])],
])("a template does not read %s in a secret folder", async (_, leave) => {
  const pod = await localVaultPod(store, ({ folder }) => ({
    "agent-inject-template-banner": `{{ file "${folder}/label" }}!`,
  }));
  for (const path of [join(pod.local.volume("mimir-state"), "x"), join(pod.folder, "banner")]) writeFileSync(path, "x");
  leave(join(pod.folder, "label"), pod);
  expect(await pod.tryInit()).toMatchObject({ code: 1, stderr: expect.stringContaining("MIMIR_FILE_READ") });
  expect(pod.read("banner")).toBe("x");
});

test("two templates that feed each other's files are an error, and do not render for ever", async () => {
  const pod = await localVaultPod(store, ({ folder }) => {
    const copy = (from, to) =>
      `{{ print (file "${folder}/${from}") "!" | writeToFile "${folder}/${to}" "" "" "0644" }}`;
    return { "agent-inject-template-a": copy("x", "y"), "agent-inject-template-b": copy("y", "x") };
  });
  writeFileSync(join(pod.folder, "x"), "left");
  expect(await pod.tryInit()).toMatchObject({ code: 1, stderr: expect.stringContaining("never settles") });
  expect(pod.read("x")).toBe("left");
});

test("a long chain of templates, each before the one whose file it reads, is not taken for a loop", async () => {
  const link = (folder, at) => [`agent-inject-template-${at}`, at === 40 ? "end" : `{{ file "${folder}/${at + 1}" }}.`];
  const chain = ({ folder }) => Object.fromEntries(Array.from({ length: 31 }, (_, index) => link(folder, 10 + index)));
  const pod = await localVaultPod(store, chain);
  await pod.init();
  expect(pod.read("10")).toBe(`end${".".repeat(30)}`);
});

test("a named pipe among what looks like an older Mimir's files does not hang the agent", async () => {
  const pod = await localVaultPod(store, () => ({ "agent-inject-template-a": "a" }));
  mkdirSync(join(pod.folder, generationAfter()));
  execFileSync("mkfifo", [join(pod.folder, generationAfter(), "pipe")]);
  symlinkSync(generationAfter(), join(pod.folder, "..data"));
  await pod.init();
  expect(pod.read("a")).toBe("a");
});

test("writeToFile writes to a copied mount and keeps it current, and no other mount is touched", async () => {
  const [own, other, secret] = [scratch(), scratch(), await secretWith("one")];
  const leftOver = generationAfter();
  mkdirSync(join(other, leftOver));
  const podWith = (readOnly) => {
    const volumeMounts = [
      { name: "own", mountPath: own, readOnly },
      { name: "other", mountPath: other },
    ];
    const template = `{{ define "key" }}${secret.template}{{ end }}{{ executeTemplate "key" | writeToFile (print "${own}/" "pin") "" "" "0644" }}done`;
    const settings = { ...EVERY_SECOND, "agent-copy-volume-mounts": "app", "agent-inject-template-a": template };
    return localVaultPod(store, () => settings, { spec: { containers: [{ name: "app", volumeMounts }] } });
  };
  const refused = await (await podWith(true)).tryInit();
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/MIMIR_PATH_INVALID.*writeToFile/) });

  await (await podWith(false)).run();
  expect(readFileSync(join(own, "pin"), "utf8")).toBe("one");
  await secret.set("two");
  await expect.poll(() => readFileSync(join(own, "pin"), "utf8")).toBe("two");
  expect(readdirSync(other)).toEqual([leftOver]);
});

test("a command that starts with the manual's marker skips the first render, and runs after later ones", async () => {
  const secret = await secretWith("one");
  const [marker] = /\[ -e .*exit 0; \}/.exec(readFileSync("docs/vault-k8s.md", "utf8"));
  const pod = await localVaultPod(store, ({ root, folder }) => ({
    ...EVERY_SECOND,
    "agent-inject-template-a": secret.template,
    "agent-inject-command-a": `${marker.replaceAll("/vault", `${root}/vault`)}\ntouch ${folder}/rotated`,
  }));
  await pod.run();
  expect(existsSync(join(pod.folder, "rotated"))).toBe(false);
  await secret.set("two");
  await expect.poll(() => existsSync(join(pod.folder, "rotated"))).toBe(true);
});
