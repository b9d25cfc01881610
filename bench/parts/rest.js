import { once } from "node:events";
import { readFileSync } from "node:fs";
import { Agent, createServer, request } from "node:https";
import { setTimeout as sleep } from "node:timers/promises";
import { selfSignedServer } from "../../certs/issue.ts";
import { bothAgents } from "./agents.js";
import { COMPARISON, compared, heading } from "./figures.js";
import { cpuOf, memoryOf } from "./image.js";

const COPIES = 5;
const MINUTES = Number(process.env.REST_MINUTES ?? 4);
const SETTLING = 30_000;

/** Counts refreshes, and after `most` leaves each request unanswered, so that the agent comes to rest. */
async function countingProxy(store, most) {
  const { caCert, ...pair } = await selfSignedServer(["127.0.0.1"]);
  const proxy = { caCert, refreshes: 0 };
  const agent = new Agent({ keepAlive: true, ca: store.caCert });
  const server = createServer(pair, (incoming, response) => {
    const { method, url, headers } = incoming;
    if (url === "/v1/secret/data/app/0") proxy.refreshes++;
    if (proxy.refreshes > most) return;
    const upstream = request(store.address + url, { method, headers, agent }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    incoming.pipe(upstream.on("error", () => response.destroy()));
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return Object.assign(proxy, { address: `https://127.0.0.1:${server.address().port}` });
}

async function untilTrue(condition, child) {
  while (!condition()) {
    if (child.exitCode !== null)
      throw new Error(`An agent has ended:\n${readFileSync(child.log, "utf8").slice(-2000)}`);
    await sleep(50);
  }
}

async function running(agent) {
  const child = agent.start();
  await untilTrue(agent.rendered, child);
  return child;
}

async function afterRefreshes(image, store, side) {
  const proxy = await countingProxy(store, 1000);
  const child = await running((await bothAgents(image, store, { ...proxy, count: 5, refresh: 40 }))[side]);
  await untilTrue(() => proxy.refreshes > 1000, child);
  await sleep(SETTLING);
  const memory = memoryOf(child);
  child.kill("SIGKILL");
  return memory;
}

export async function rest(image, store) {
  const sides = [[], []];
  for (let copy = 0; copy < COPIES; copy++) {
    for (const [side, agent] of (await bothAgents(image, store, { count: 5 })).entries())
      sides[side].push(await running(agent));
  }
  const large = await Promise.all((await bothAgents(image, store, { count: 1000 })).map(running));
  const each = (measure) => sides.map((children) => children.map(measure));
  await sleep(SETTLING);
  const before = each(cpuOf);
  const [worn] = await Promise.all([
    Promise.all([0, 1].map((side) => afterRefreshes(image, store, side))),
    sleep(MINUTES * 60_000),
  ]);
  const cpu = each(cpuOf).map((totals, side) => totals.map((total, copy) => (total - before[side][copy]) / MINUTES));

  heading("At rest, with 5 secrets and a 60-second refresh", ...COMPARISON);
  compared(
    "Anonymous memory",
    each((child) => memoryOf(child).anonymous),
    " MiB",
    { most: 1 },
  );
  compared(
    "Resident memory",
    each((child) => memoryOf(child).resident),
    " MiB",
    { most: 0.75 },
  );
  compared(
    "Anonymous, after 1,000 refreshes",
    worn.map(({ anonymous }) => [anonymous]),
    " MiB",
    { most: 1 },
  );
  compared(
    "Resident, after 1,000 refreshes",
    worn.map(({ resident }) => [resident]),
    " MiB",
    { most: 0.75 },
  );
  compared("CPU a minute", cpu, " ms", { most: 0.75 });
  compared(
    "Peak resident memory",
    each((child) => memoryOf(child).peak),
    " MiB",
  );
  compared(
    "Anonymous, with 1,000 secrets",
    large.map((child) => [memoryOf(child).anonymous]),
    " MiB",
  );
  for (const child of [...sides.flat(), ...large]) child.kill("SIGKILL");
}
