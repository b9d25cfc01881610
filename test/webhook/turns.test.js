import { expect, test } from "vitest";
import { Turns } from "../../webhook/http/turns.ts";
import { times } from "../support/costly-pods.js";

/** The clock is a stand-in, which each review moves on by its cost. */
function queue() {
  let now = 0;
  const [turns, order] = [new Turns(() => now), []];
  const send = (namespace, cost, during) =>
    turns.take(namespace, async () => {
      order.push(namespace);
      now += cost;
      during?.();
      return namespace;
    });
  return { turns, order, send };
}

test("a namespace's fifty cheap reviews wait for one costly review of another's, and not for all", async () => {
  const { order, send } = queue();
  await Promise.all([...times(5, () => send("costly", 250)), ...times(50, () => send("cheap", 0.1))]);
  expect(order).toEqual(["costly", ...times(50, () => "cheap"), ...times(4, () => "costly")]);
});

test("a review that is read after a costly one has ended goes before that namespace's next", async () => {
  const { order, send } = queue();
  await Promise.all([send("costly", 250, () => setImmediate(() => send("late", 0.1))), send("costly", 250)]);
  expect(order).toEqual(["costly", "late", "costly"]);
});

test("costly namespaces alternate", async () => {
  const { order, send } = queue();
  await Promise.all([..."aaabbc"].map((namespace) => send(namespace, 250)));
  expect(order.join("")).toBe("abcaba");
});

test("a review that fails does not stop those behind it", async () => {
  const { turns, send } = queue();
  const results = await Promise.allSettled([turns.take("a", () => Promise.reject(new Error())), send("a", 1)]);
  expect(results).toMatchObject([{ status: "rejected" }, { value: "a" }]);
});
