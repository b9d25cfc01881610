import { execFileSync } from "node:child_process";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { createPod } from "../support/pods.js";
import { scratch } from "../support/scratch.js";
import { unique, useStore } from "../support/store.js";

const store = useStore();

const AWKWARD = [
  "'",
  '"',
  "\\",
  "$(touch pwned)",
  "`touch pwned`",
  "$HOME",
  "${x}",
  "\n",
  "\r\n",
  " ",
  "#",
  "!",
  ";",
  "é",
  "世界",
  "🔑",
  "\u0001",
  "\u0081",
];
const values = fc
  .array(fc.oneof(fc.constantFrom(...AWKWARD), fc.string({ unit: "grapheme" })), { maxLength: 8 })
  .map((parts) => parts.join(""));

function exportedBy(file, folder) {
  const script = '. "$1" && test ! -e pwned && exec "$2" -p "JSON.stringify(process.env)"';
  return JSON.parse(execFileSync("sh", ["-c", script, "sh", file, process.execPath], { cwd: folder, env: {} }));
}

async function envFileFor(secret, prefix = "") {
  const path = unique("api/env");
  await store.put(path, secret);
  const pod = await createPod(store, { secrets: `${prefix}=${path}` });
  return Object.assign(pod, { path, file: join(pod.folder, "secrets.env") });
}

test("any value comes back exactly through sh, from the store to a child process", async () => {
  const folder = scratch();
  const property = fc.asyncProperty(fc.array(values, { minLength: 100, maxLength: 100 }), async (list) => {
    const secret = Object.fromEntries(list.map((value, index) => [`V${index}`, value]));
    const pod = await envFileFor(secret);
    await pod.init();
    expect(exportedBy(pod.file, folder)).toMatchObject(secret);
    expect(list.map((_, index) => pod.read(`${pod.path}/V${index}`))).toEqual(list);
  });
  await fc.assert(property, { seed: 3, numRuns: 5, endOnFailure: true });
});

test("a key becomes a name and never code", async () => {
  const pod = await envFileFor({ "a;touch pwned": "1", "-x": "2", "straße🔑": "3" }, "my-app");
  await pod.init();
  expect(exportedBy(pod.file, scratch())).toMatchObject({
    MY_APP_A_TOUCH_PWNED: "1",
    MY_APP__X: "2",
    MY_APP_STRA_E_: "3",
  });
});

test.each([
  [{ "9lives": "x" }, /"9lives" gives a name that no variable can have.*APP=/],
  [{ uid: "x" }, /"uid" gives UID, which shells keep for themselves.*APP=/],
])("without a prefix, %j is an error that names the key", async (secret, message) => {
  expect(await (await envFileFor(secret)).failure()).toMatch(message);
});

test("a key cannot become PATH or LD_PRELOAD: it stays a file, and the log says so", async () => {
  const pod = await envFileFor({
    path: "/evil",
    "ld-preload": "/evil.so",
    node_options: "-r evil",
    ld_sdk_key: "flags",
  });
  expect((await pod.init()).stderr).toMatch(/ld-preload.* is left out of the variables/);
  expect(pod.read("secrets.env")).toBe("export LD_SDK_KEY='flags'\n");
  expect(pod.read(`${pod.path}/path`)).toBe("/evil");
});

test("env-format chooses the dialect", async () => {
  await store.put("api/format", { k: "it's", n: 1 });
  const pod = await createPod(store, {
    secrets: "=api/format",
    "env-format": "json",
    "file-secrets.env": "secrets.json",
  });
  await pod.init();
  expect(JSON.parse(pod.read("secrets.json"))).toEqual({ K: "it's", N: "1" });
});
