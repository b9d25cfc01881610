import { expect, test, vi } from "vitest";
import { replyWith, startFaultProxy } from "../support/fault-proxy.js";
import { useStore } from "../support/store.js";
import { newPod, startProvider } from "./running-provider.js";

// As the chart sets it for a limit of 2Gi. The budgets read it as they are imported.
vi.hoisted(() => vi.stubEnv("MIMIR_MEMORY_LIMIT", `${2 ** 31}`));

const store = useStore();

test("under twice the memory limit, a secret of 7 MB is mounted, and is taken over after a restart", async () => {
  const fault = replyWith(200, { data: { key: "x".repeat(7_000_000) } });
  const { address } = Object.assign(await startFaultProxy(store), { only: /^GET api/, fault });
  const [first, pod] = [await startProvider(store, { address }), newPod()];
  const objects = [{ objectName: "file", secretPath: "api/large", secretKey: "key" }];
  expect((await first.mount(pod, { objects })).files.file.length).toBe(7_000_000);
  await first.stop();
  const second = await startProvider(store, { address, folder: first.folder });
  expect((await second.mount(pod, { objects })).files.file.length).toBe(7_000_000);
  expect(second.logged()).not.toContain("too large");
});

test("a volume that is too large even so names the setting to raise", async () => {
  const objects = ["a", "b"].map((objectName) => ({ objectName, template: '{{ sprig_repeat 5000000 "x" }}' }));
  const details = await (await startProvider(store)).outcome(newPod(), { objects });
  expect(details).toMatch(/8,388,608 bytes of output\. .* csi\.resources\.limits\.memory raised/);
});
