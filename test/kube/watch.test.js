import { expect, test } from "vitest";
import { Watcher } from "../../kube/watch.ts";
import { quiet, standInApi } from "../operator/api-stand-in.js";

const item = (uid, resourceVersion = "1") => ({ metadata: { uid, resourceVersion } });
const page = (items, metadata) => [200, { items, metadata }];
const events =
  (...list) =>
  (response) =>
    void response.end(list.map((event) => `${JSON.stringify(event)}\n`).join(""));

/** Each request gets the next of `replies`, and those after the last are left open. */
async function watchThrough(replies) {
  const [queries, seen] = [[], []];
  const { api, stop } = await standInApi(({ query }, response) => {
    const reply = replies[queries.push(query) - 1];
    return typeof reply === "function" ? reply(response) : reply;
  });
  const watched = {
    path: "/things",
    onChange: ({ metadata }) => seen.push(metadata.uid),
    onGone: (uid) => seen.push(`-${uid}`),
  };
  await new Watcher(api, watched, quiet).start(stop);
  await expect.poll(() => queries.length).toBe(replies.length + 1);
  return { seen, from: queries.at(-1).resourceVersion, queries };
}

test.each([
  ["as an event", events({ type: "ERROR", object: { code: 410 } })],
  ["as a status", [410]],
])("after a 410 %s, what changed meanwhile is found by a new list", async (_, gone) => {
  const { seen, from } = await watchThrough([
    page([item("a")], { resourceVersion: "1" }),
    gone,
    page([item("b")], { resourceVersion: "9" }),
  ]);
  expect([seen, from]).toEqual([["a", "b", "-a"], "9"]);
});

test("a watch that ends or breaks goes on from the last version that it saw", async () => {
  const { seen, from } = await watchThrough([
    page([], { resourceVersion: "1" }),
    events({ type: "ADDED", object: item("a", "2") }, { type: "BOOKMARK", object: item(undefined, "7") }),
    (response) => void response.destroy(),
  ]);
  expect([seen, from]).toEqual([["a"], "7"]);
});

test("a deletion's precondition reaches the API server", async () => {
  const { api } = await standInApi(({ body }) => [200, body]);
  expect(await api.send("delete", "/things/a", { preconditions: { uid: "é" } })).toEqual({
    preconditions: { uid: "é" },
  });
});

test("a list that fails between its pages takes nothing for deleted", async () => {
  const firstPage = page([item("a")], { continue: "next" });
  const whole = [firstPage, page([item("b")], { resourceVersion: "1" })];
  const { seen, queries } = await watchThrough([...whole, [410], firstPage, [503], ...whole]);
  expect(queries[1].continue).toBe("next");
  expect(seen).toEqual(["a", "b", "a", "a", "b"]);
});
