import { expect, test } from "vitest";
import { FairQueue } from "../../base/fair-queue.ts";

const hang = () => new Promise(() => {});

test("a tenant with a hundred tasks in line delays each of the others by one", async () => {
  const [queue, order] = [new FairQueue({ total: 1 }), []];
  const names = [...Array(100).fill("a"), "b", "b", "c"];
  await Promise.all(names.map((name) => queue.run(name, async () => order.push(name))));
  expect(order.join("")).toBe(`abcab${"a".repeat(98)}`);
  expect(queue.idle).toBe(true);
});

test("a tenant whose tasks hang holds only its own share of the slots", async () => {
  const queue = new FairQueue({ total: 3, each: 2 });
  let started = 0;
  for (let count = 0; count < 10; count++) void queue.run("a", () => hang(started++));
  expect([await queue.run("b", async () => "done"), started]).toEqual(["done", 2]);
});

test("a slot that comes free goes to the tenant with the fewest running", async () => {
  const [queue, order] = [new FairQueue({ total: 3 }), []];
  for (const task of [hang, hang]) void queue.run("a", task);
  await Promise.all(["b", "a", "b", "b"].map((name) => queue.run(name, async () => order.push(name))));
  expect(order).toEqual(["b", "b", "b", "a"]);
});

test("a task that fails frees its slot, and one that is stopped in line never runs", async () => {
  const [queue, stop, ran] = [new FairQueue({ total: 1 }), new AbortController(), []];
  const results = Promise.allSettled([
    queue.run("a", () => Promise.reject("failed")),
    queue.run("b", async () => ran.push("stopped"), stop.signal),
    queue.run("b", async () => ran.push("last")),
  ]);
  stop.abort("stopped");
  expect((await results).map(({ reason }) => reason)).toEqual(["failed", "stopped", undefined]);
  expect([ran, queue.idle]).toEqual([["last"], true]);
});
