import { once } from "node:events";
import { connect, createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { Turns } from "../../webhook/http/turns.ts";
import { times } from "../support/costly-pods.js";

test("a review on a new connection does not wait one costly review for each connection before its own", async () => {
  // The clock is a stand-in, which each review moves on.
  let [now, accepted] = [0, 0];
  const [turns, order] = [new Turns(() => now), []];
  const send = (namespace) =>
    turns.take(namespace, async () => {
      order.push(namespace);
      now += 250;
    });
  const server = createServer((socket) => {
    socket.destroy();
    turns.connected();
    if (++accepted === 50) void send("late");
  });
  onTestFinished(() => server.close());
  await once(server.listen(0, "127.0.0.1"), "listening");
  times(50, () => connect(server.address().port, "127.0.0.1").resume());
  await Promise.all(times(100, () => send("costly")));
  expect(order.slice(0, 10)).toContain("late");
});
