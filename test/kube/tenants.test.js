import { expect, test } from "vitest";
import { EventRecorder } from "../../kube/events.ts";
import { FairClient } from "../../kube/fair-client.ts";
import { quiet, standInApi } from "../operator/api-stand-in.js";
import { times } from "../support/costly-pods.js";

test("a list of large objects is read in pages of at most 4 MiB, and nothing is missed", async () => {
  const sizes = [...times(12, () => 2 ** 20), 5 * 2 ** 20, ...times(100, () => 10)];
  const { api } = await standInApi(({ query }) => {
    const [from, to] = [Number(query.continue), Number(query.continue) + Number(query.limit)];
    const items = sizes.slice(from, to).map((size, index) => ({ id: from + index, from, text: "x".repeat(size) }));
    return [200, { items, metadata: { resourceVersion: "1", continue: to < sizes.length ? `${to}` : "" } }];
  });
  const [ids, pages] = [[], new Map()];
  await api.list("/things", {}, ({ id, from, text }) => {
    ids.push(id);
    pages.set(from, [...(pages.get(from) ?? []), text.length]);
  });
  expect(ids).toEqual([...sizes.keys()]);
  const tooLong = [...pages.values()].filter((page) => page.reduce((sum, size) => sum + size) > 4 * 2 ** 20);
  expect(tooLong).toEqual([[5 * 2 ** 20]]);
});

test("a namespace whose requests hang has eight under way, and holds up no other", async () => {
  let hanging = 0;
  const { api } = await standInApi(({ path }) => (path.includes("/hog/") ? hanging++ : [200, { ok: true }]));
  const client = new FairClient(api.connection);
  for (let index = 0; index < 100; index++) client.find(`/api/v1/namespaces/hog/secrets/${index}`).catch(() => {});
  await expect.poll(() => hanging).toBeGreaterThanOrEqual(8);
  expect([await client.find("/api/v1/namespaces/shop/secrets/app"), hanging]).toEqual([{ ok: true }, 8]);
});

test("a flood of Events uses up only its own namespace's allowance for its own type", async () => {
  const { api } = await standInApi(() => [201]);
  const events = new EventRecorder(api, "test", quiet);
  const record = (namespace, type) =>
    events.record({ about: { namespace, name: "a" }, type, reason: "R", message: "m" });
  const written = await Promise.all(times(500, () => record("hog", "Normal")));
  expect(written.slice(0, 100).every(Boolean)).toBe(true);
  expect(written.filter(Boolean).length).toBeLessThan(110);
  expect([await record("hog", "Warning"), await record("shop", "Normal")]).toEqual([true, true]);
});
