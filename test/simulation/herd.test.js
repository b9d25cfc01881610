import { expect, test } from "vitest";
import { injected, planIn, podWith } from "../support/admission.js";
import { ModelStore } from "./model-store.js";
import { SimulatedAgent } from "./simulated-agent.js";
import { START, seededRandom, VirtualClock } from "./virtual-clock.js";

const AGENTS = Number(process.env.SIMULATED_AGENTS ?? 200);
const MINUTE = 60_000;

function perSecond(times, from, to) {
  const counts = Array((to - from) / 1000).fill(0);
  for (const time of times) if (time >= from && time < to) counts[Math.floor((time - from) / 1000)]++;
  return { peak: Math.max(...counts), mean: Math.round(counts.reduce((sum, count) => sum + count) / counts.length) };
}

test(`${AGENTS} agents that started together do not return together after an outage`, {
  timeout: AGENTS * 300,
}, async () => {
  const clock = new VirtualClock(seededRandom(1));
  const lifetime = { ttl: 10 * MINUTE, max: Infinity, renewable: true };
  const store = new ModelStore(clock, { token: lifetime, leases: { a: lifetime } });
  const plan = await planIn(await injected(podWith({ secrets: "database/creds/a,kv/app" })));
  const held = new Map();
  const agents = Array.from({ length: AGENTS }, (_, index) => {
    const onPublish = (files) => held.set(index, files.get("database/creds/a/id").bytes.toString());
    return new SimulatedAgent({ plan, store, clock, onPublish });
  });
  await Promise.all(agents.map((agent) => agent.start()));

  // Long enough for every token and lease to end, so that each agent must log in and issue again.
  const [down, up] = [START + 5 * MINUTE, START + 20 * MINUTE];
  await clock.runUntil(down);
  store.fault = "down";
  await clock.runUntil(up);
  store.fault = undefined;
  await clock.runUntil(up + 2 * MINUTE);
  for (const agent of agents) agent.kill();

  expect([...held.values()].filter((value) => store.endOf(value).at > clock.now())).toHaveLength(AGENTS);
  expect(store.tokens.size).toBe(2 * AGENTS);
  const rates = {
    before: perSecond(store.requestTimes, START + MINUTE, down),
    after: perSecond(store.requestTimes, up, up + 2 * MINUTE),
  };
  // All at once would be three requests for each agent in one second.
  expect(rates.after.peak).toBeLessThan(AGENTS / 4);
  console.log(`Requests a second from ${AGENTS} agents:`, rates);
});
