import { expect, test } from "vitest";
import { hugeOutputObjects, objectsOf } from "../support/costly-resources.js";
import { unique, useStore } from "../support/store.js";
import { newPod, startProvider } from "./running-provider.js";

const store = useStore();

const aliases = (count) => Array.from({ length: count }, (_, n) => `- {objectName: f${n}, template: *t}\n`).join("");

test.for([
  ["eight huge objects", hugeOutputObjects(), "4,194,304 bytes of output"],
  ["Handlebars objects that add up", objectsOf(5, '{{sprig_repeat 1000000 "x"}}', "handlebars"), "bytes of output"],
  ["too many objects", objectsOf(2001, "x"), "2,000 keys or files"],
  ["aliases of a long template", `- {objectName: a, template: &t ${"x".repeat(50_000)}}\n${aliases(90)}`, "aliases"],
  ["YAML that takes more memory than there is", `[${"a,".repeat(500_000)}]`, "72 MiB of memory"],
])("a volume with %s fails alone, with the limit and the remedy", { timeout: 240_000 }, async ([, objects, limit]) => {
  const provider = await startProvider(store);
  const details = await provider.outcome(newPod(), { objects });
  expect(details).toMatch(/^MIMIR_OVER_BUDGET objects: It goes over its budget .* split it into several\.$/);
  expect(details).toContain(limit);
  expect((await provider.mount(newPod(), { objects: objectsOf(1, "fine") })).files).toEqual({ "file-0": "fine" });
});

test("objects with no template count towards the output too", async () => {
  const secretPath = `api/${unique("large")}`;
  await store.put(secretPath, { k: "x".repeat(100_000) });
  const objects = Array.from({ length: 50 }, (_, n) => ({ objectName: `f${n}`, secretPath, secretKey: "k" }));
  const provider = await startProvider(store);
  await expect(provider.mount(newPod(), { objects })).rejects.toThrow("bytes of output");
  const { files } = await provider.mount(newPod(), { objects: objects.slice(10) });
  expect(Object.keys(files)).toHaveLength(40);
});

test.for(["a new pod", "a running pod"])("repeated mounts for %s do not each cost a budget", async (who) => {
  const folder = `api/${unique("attempts")}`;
  // Each render writes to a path of its own before it goes over the budget.
  const marker = `secret (print "${folder}/" (timestamp "150405.000")) "k=v"`;
  const objects = objectsOf(1, `{{ with ${marker} }}{{ sprig_repeat 8000000 "x" }}{{ end }}`);
  const [provider, pod] = [await startProvider(store), newPod()];
  if (who === "a running pod") await provider.mount(pod, { objects: objectsOf(1, "good") });
  const results = new Set();
  for (let count = 0; count < 20; count++) {
    const mounted = provider.mount(pod, { objects, refreshInterval: "1s" });
    results.add(await mounted.then(({ files }) => files["file-0"]).catch(({ details }) => details.split(" ")[0]));
    await new Promise((resolve) => setTimeout(resolve, 100));
  }
  expect([...results]).toEqual([who === "a new pod" ? "MIMIR_OVER_BUDGET" : "good"]);
  expect((await store.call("LIST", folder)).data.keys).toHaveLength(1);
  const warnings = provider.warnings.map(({ message }) => message);
  expect(warnings).toEqual(who === "a new pod" ? [] : [expect.stringContaining("MIMIR_OVER_BUDGET")]);
});

test("a volume that a secret takes over its budget keeps its files, warns its pod, and recovers", async () => {
  const path = `api/${unique("size")}`;
  await store.put(path, { size: "3" });
  const objects = objectsOf(1, `{{ sprig_repeat (secret "${path}" "size" | sprig_int) "x" }}`);
  const [provider, pod] = [await startProvider(store), newPod()];
  const mount = async () => (await provider.mount(pod, { objects, refreshInterval: "1s" })).files["file-0"];
  expect(await mount()).toBe("xxx");
  await store.put(path, { size: "5000000" });
  await expect.poll(provider.failing).toBe(1);
  expect([await mount(), await mount()]).toEqual(["xxx", "xxx"]);
  expect(provider.warnings).toEqual([{ uid: pod, message: expect.stringMatching(/^MIMIR_OVER_BUDGET/) }]);
  await store.put(path, { size: "4" });
  await expect.poll(mount).toBe("xxxx");
  expect(provider.failing()).toBe(0);
});

test("a large class with slow functions gives the same files after a restart", async () => {
  const objects = objectsOf(2, `{{/* ${"x".repeat(20_000)} */}}{{ sprig_bcrypt "password" }}`);
  const [first, pod] = [await startProvider(store), newPod()];
  const mounted = await first.mount(pod, { objects });
  expect(mounted.files["file-0"]).toMatch(/^\$2a\$/);
  await first.stop();
  const second = await startProvider(store, { folder: first.folder });
  expect(await second.mount(pod, { objects })).toEqual(mounted);
});
