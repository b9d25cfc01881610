import { expect, test } from "vitest";
import { times } from "../support/costly-pods.js";
import { replyWith, startFaultProxy } from "../support/fault-proxy.js";
import { unique, useStore } from "../support/store.js";
import { newPod, startProvider } from "./running-provider.js";

const store = useStore({ database: true });

const reading = (secretPath) => ({ objects: [{ objectName: "file", secretPath }] });

test("a namespace whose reads hang has twelve under way, and holds up no mount and no renewal", async () => {
  const role = await store.databaseRole(unique("csi"), { ttl: "6s" });
  const proxy = Object.assign(await startFaultProxy(store), { only: /^GET hang/, fault() {} });
  const provider = await startProvider(store, { address: proxy.address });
  await provider.mount(newPod(), reading(`database/creds/${role}`), "hog");
  const objects = times(40, (index) => ({ objectName: `file-${index}`, secretPath: `hang${index}/app` }));
  for (const pod of times(3, () => newPod())) provider.mount(pod, { objects }, "hog").catch(() => {});
  await expect.poll(() => proxy.count(/^GET hang/)).toBeGreaterThanOrEqual(12);

  await store.put("secret/app", { key: "value" });
  expect((await provider.mount(newPod(), reading("secret/app"))).files.file).toContain("value");
  await expect.poll(() => proxy.count(/leases\/renew/)).toBeGreaterThan(0);
  await expect.poll(() => proxy.inFlight).toBe(12);
  proxy.fault = undefined;
});

test("a namespace with too many volumes is refused another until a pod ends, and its neighbour is not", async () => {
  const provider = await startProvider(store, { memoryLimit: 2 ** 20 });
  const [parameters, pods] = [{ objects: [{ objectName: "file", template: "text" }] }, times(4, () => newPod())];
  for (const pod of pods.slice(0, 3)) await provider.mount(pod, parameters, "hog");
  await expect(provider.mount(pods[3], parameters, "hog")).rejects.toThrow("MIMIR_OVER_BUDGET namespace hog");
  await provider.mount(newPod(), parameters);
  await provider.mount(pods[0], parameters, "hog");
  await provider.release(pods[0]);
  expect((await provider.mount(pods[3], parameters, "hog")).files).toEqual({ file: "text" });
});

test("what YAML aliases make of a short class counts towards the namespace's share", async () => {
  const provider = await startProvider(store, { memoryLimit: 8 * 2 ** 20 });
  const aliases = times(90, (index) => `- {objectName: file-${index}, template: *text}\n`).join("");
  const objects = `- {objectName: first, template: &text "{{/* ${"x".repeat(15_000)} */}}"}\n${aliases}`;
  await expect(provider.mount(newPod(), { objects }, "hog")).rejects.toThrow("MIMIR_OVER_BUDGET namespace hog");
});

test("edits of a class and pods that have ended leave nothing in the namespace's share", async () => {
  const provider = await startProvider(store, { memoryLimit: 8 * 2 ** 20 });
  for (const pod of times(4, () => newPod())) {
    for (const letter of "abcd") {
      const objects = [{ objectName: "file", template: `{{ sprig_repeat 150000 "${letter}" }}` }];
      expect((await provider.mount(pod, { objects }, "hog")).files.file[0]).toBe(letter);
    }
    await provider.release(pod);
  }
});

test.for([
  ["4 MiB", () => ({ key: "x".repeat(5 * 2 ** 20) })],
  ["100000 values", () => ({ key: times(200_000, () => ({})) })],
])("a reply of over %s fails its mount, and is not fetched again at each attempt", async ([size, data]) => {
  const proxy = Object.assign(await startFaultProxy(store), {
    only: /^GET api/,
    fault: replyWith(200, { data: data() }),
  });
  const [provider, pod] = [await startProvider(store, { address: proxy.address }), newPod()];
  await expect(provider.mount(pod, reading("api/large"))).rejects.toThrow(`A reply has over ${size}`);
  // Another pod's reads show that the time for an ordinary retry has passed.
  await store.put("secret/app", { key: "value" });
  await provider.mount(newPod(), { ...reading("secret/app"), refreshInterval: "1s" });
  await expect.poll(() => proxy.count(/^GET secret/)).toBeGreaterThan(4);
  await expect(provider.mount(pod, reading("api/large"))).rejects.toThrow("MIMIR_LIMIT");
  expect(proxy.count(/^GET api/)).toBe(1);
});

test("large replies are read two at a time, and a small one does not wait for them", async () => {
  const stalled = [];
  const proxy = Object.assign(await startFaultProxy(store), {
    only: /^GET api/,
    fault(response, { url }) {
      if (url.includes("whole")) return replyWith(200, { data: { key: "x".repeat(500_000) } })(response);
      response.write(`{"data": {"key": "${"x".repeat(500_000)}`);
      stalled.push(response);
    },
  });
  const provider = await startProvider(store, { address: proxy.address });
  await store.put("secret/app", { key: "value" });
  const order = [];
  const mount = (path) => provider.mount(newPod(), reading(path)).then(() => order.push(path));
  const slow = times(2, () => mount("api/slow"));
  await expect.poll(() => stalled.length).toBe(2);
  await mount("secret/app");
  const whole = mount("api/whole");
  await expect.poll(() => proxy.count(/whole/)).toBeGreaterThan(0);
  for (let count = 0; count < 5; count++) await mount("secret/app");
  expect(order).not.toContain("api/whole");
  for (const response of stalled) response.end('"}}');
  await Promise.all([...slow, whole]);
});

test("a class with thousands of parameters is refused", async () => {
  const extra = Object.fromEntries(times(5000, (index) => [`parameter-${index}`, "x"]));
  const provider = await startProvider(store);
  await expect(provider.mount(newPod(), { ...reading("secret/app"), ...extra })).rejects.toThrow("There are over 200");
});
