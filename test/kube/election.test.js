import { expect, test } from "vitest";
import { whenAborted } from "../../base/signals.ts";
import { LeaderElection } from "../../kube/election.ts";
import { quiet, standInApi } from "../operator/api-stand-in.js";

async function leaseServer(lease) {
  const server = { lease, down: false, reads: 0 };
  const { api, stop } = await standInApi(({ method, body }) => {
    if (server.down) return [503];
    if (method === "GET") return ++server.reads && server.lease ? [200, server.lease] : [404];
    const version = server.lease?.metadata.resourceVersion;
    if (body.metadata.resourceVersion !== version) return [409];
    server.lease = { ...body, metadata: { resourceVersion: `${version}+` } };
    return [200, server.lease];
  });
  const leaders = new Set();
  const stand = (name, leave = stop) =>
    new LeaderElection(api, { namespace: "mimir", name: "leader" }, quiet).runAsLeader(async (lost) => {
      leaders.add(name);
      await Promise.race([lost, leave].map(whenAborted));
      leaders.delete(name);
    }, leave);
  return Object.assign(server, { leaders, stand });
}

test("one of two replicas leads, and the other takes over when it leaves", async () => {
  const server = await leaseServer();
  const leaving = { a: new AbortController(), b: new AbortController() };
  const terms = Object.entries(leaving).map(([name, { signal }]) => server.stand(name, signal));
  await expect.poll(() => server.reads).toBeGreaterThan(2);
  const [first, ...others] = server.leaders;
  expect(others).toEqual([]);
  leaving[first].abort();
  await expect.poll(() => [...server.leaders]).toEqual([first === "a" ? "b" : "a"]);
  for (const each of Object.values(leaving)) each.abort();
  await Promise.all(terms);
});

test("a leader that died is replaced once its lease has stood still, whatever its clock said", async () => {
  const spec = { holderIdentity: "dead", leaseDurationSeconds: 1, renewTime: "2999-01-01T00:00:00.000000Z" };
  const server = await leaseServer({ metadata: { resourceVersion: "1" }, spec });
  void server.stand("a");
  await expect.poll(() => [...server.leaders]).toEqual(["a"]);
  expect(server.reads).toBeGreaterThan(1);
});

test("a leader that cannot renew its lease stops working", async () => {
  const server = await leaseServer();
  const term = server.stand("a");
  await expect.poll(() => server.leaders.size).toBe(1);
  server.down = true;
  await term;
  expect(server.leaders.size).toBe(0);
});
