import { rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { startFaultProxy } from "../support/fault-proxy.js";
import { runningPod } from "../support/pods.js";
import { unique, useStore } from "../support/store.js";

const store = useStore({ database: true });

async function kv(mount, values) {
  const path = unique(`${mount}/app`);
  await store.put(path, values);
  return path;
}

/** Waits until the agent has made this many more requests, to show that something does not happen. */
async function polls(via, pattern, count) {
  const before = via.count(pattern);
  await expect.poll(() => via.count(pattern)).toBeGreaterThanOrEqual(before + count);
}

test.each(["secret", "api"])(
  "an edit under %s/ reaches every file in one swap, whatever lease the store reports",
  async (mount) => {
    const path = await kv(mount, { k: "old", gone: "x" });
    const pod = await runningPod(store, {
      secrets: `=${path}`,
      "template-t": `{{ secret "${path}" "k" }}`,
      refresh: "1s",
    });
    await store.put(path, { k: "new" });
    await expect.poll(() => pod.read("t")).toBe("new");
    expect(pod.files()).toEqual({ t: "new", [`${path}/k`]: "new", "secrets.env": "export K='new'\n" });
    expect(pod.generation()).toBe("..mimir_2");
  },
);

test("nothing is swapped or saved while no byte changes, and the agent never logs in again", async () => {
  const path = await kv("secret", { k: "v" });
  const via = await startFaultProxy(store);
  const pod = await runningPod(store, { secrets: path, refresh: "1s" }, { via });
  await store.put(path, { k: "v" });
  await polls(via, /GET secret/, 3);
  const saved = statSync(pod.stateFile).ctimeMs;
  await polls(via, /GET secret/, 2);
  expect(pod.generation()).toBe("..mimir_1");
  expect(statSync(pod.stateFile).ctimeMs).toBe(saved);
  expect(via.count(/login/)).toBe(1);
});

test("a changed KV value does not reissue the database account in the same file", async () => {
  const [path, role] = [await kv("secret", { host: "old" }), await store.databaseRole(unique("db"))];
  const text = `{{ secret "database/creds/${role}" "username" }}@{{ secret "${path}" "host" }}`;
  const pod = await runningPod(store, { "template-t": text, "template-other": "fixed", refresh: "1s" });
  const [[account], { ino }] = [await store.postgres.accounts(role), statSync(join(pod.folder, "other"))];
  await store.put(path, { host: "new" });
  await expect.poll(() => pod.read("t")).toBe(`${account}@new`);
  expect(await store.postgres.accounts(role)).toEqual([account]);
  expect(statSync(join(pod.folder, "other")).ino).toBe(ino);
});

test("refresh-NAME sets one file's interval, and SIGHUP refreshes now", async () => {
  const [slow, fast] = [await kv("api", { k: "old" }), await kv("api", { k: "old" })];
  const read = (path) => `{{ secret "${path}" "k" }}`;
  const pod = await runningPod(store, {
    "template-slow": read(slow),
    "template-fast": read(fast),
    refresh: "never",
    "refresh-fast": "1s",
  });
  for (const path of [slow, fast]) await store.put(path, { k: "new" });
  await expect.poll(() => pod.read("fast")).toBe("new");
  expect(pod.read("slow")).toBe("old");
  pod.agent.signal("SIGHUP");
  await expect.poll(() => pod.read("slow")).toBe("new");
});

test("a decryption is not repeated", async () => {
  await store.call("POST", "sys/mounts/transit", { type: "transit" });
  const { data } = await store.call("POST", "transit/encrypt/key", { plaintext: btoa("plain") });
  const via = await startFaultProxy(store);
  const text = `{{ with secret "transit/decrypt/key" "ciphertext=${data.ciphertext}" }}{{ .Data.plaintext }}{{ end }}`;
  const pod = await runningPod(
    store,
    { secrets: await kv("api", { k: "v" }), "template-t": text, refresh: "1s" },
    { via },
  );
  await polls(via, /GET api/, 3);
  expect([pod.read("t"), via.count(/POST transit/)]).toEqual([btoa("plain"), 1]);
});

test("an optional secret is picked up when it appears, and let go when it is deleted", async () => {
  const path = unique("api/optional");
  const pod = await runningPod(store, { "template-t": `{{ secretOr "${path}" "k" "none" }}`, refresh: "1s" });
  await store.put(path, { k: "here" });
  await expect.poll(() => pod.read("t")).toBe("here");
  await store.call("DELETE", path);
  await expect.poll(() => pod.read("t")).toBe("none");
});

test("a template that follows a pointer reads the new secret, and stops reading the old", async () => {
  const [blue, green] = [await kv("api", { k: "blue" }), await kv("api", { k: "green" })];
  const pointer = await kv("secret", { to: blue });
  const via = await startFaultProxy(store);
  const pod = await runningPod(
    store,
    { "template-t": `{{ secret (secret "${pointer}" "to") "k" }}`, refresh: "1s" },
    { via },
  );
  await store.put(pointer, { to: green });
  await expect.poll(() => pod.read("t")).toBe("green");
  await polls(via, /GET secret/, 2);
  via.requests.length = 0;
  await polls(via, /GET secret/, 2);
  expect(via.count(new RegExp(`GET ${blue}$`))).toBe(0);
});

describe("the last good file stays, the others follow, and the log says why", () => {
  test.each([
    ["a key is removed", (path) => store.put(path, { other: "x" }), "MIMIR_KEY_MISSING"],
    ["the secret is deleted", (path) => store.call("DELETE", path), "MIMIR_SECRET_MISSING"],
  ])("when %s", async (_, damage, code) => {
    const [path, healthy] = [await kv("api", { k: "good" }), await kv("api", { k: "old" })];
    const pod = await runningPod(store, {
      secrets: healthy,
      "template-t": `{{ secret "${path}" "k" }}`,
      refresh: "1s",
    });
    await damage(path);
    await expect.poll(() => pod.agent.stderr).toContain(code);
    await store.put(healthy, { k: "new" });
    await expect.poll(() => pod.read(`${healthy}/k`)).toBe("new");
    expect(pod.read("t")).toBe("good");
    await store.put(path, { k: "mended" });
    await expect.poll(() => pod.agent.stderr).toContain("recovered");
    expect(pod.read("t")).toBe("mended");
  });
});

test("edits to the ConfigMap are picked up, and a broken one keeps the last good file", async () => {
  const pod = await runningPod(store, {}, { templates: { "a.tmpl": "one", "b.tmpl": "gone soon" } });
  const file = (name) => join(pod.local.volume("mimir-templates"), name);
  writeFileSync(file("a.tmpl"), "{{ if }}");
  await expect.poll(() => pod.agent.stderr).toMatch(/a.tmpl:1:\d+/);
  expect(pod.read("a")).toBe("one");
  writeFileSync(file("a.tmpl"), "two");
  writeFileSync(file("c.tmpl"), "new");
  rmSync(file("b.tmpl"));
  await expect.poll(pod.files).toEqual({ a: "two", c: "new" });
});
