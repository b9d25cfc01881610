import { expect, test } from "vitest";
import { operatorCommand } from "../../cli/servers/operator.ts";
import { Restarter } from "../../operator/restarter.ts";
import { injected, planIn, podWith } from "../support/admission.js";
import { ModelStore, RETRY_AFTER } from "./model-store.js";
import { SimulatedAgent } from "./simulated-agent.js";
import { START, seededRandom, VirtualClock } from "./virtual-clock.js";

const SEEDS = [1, 2, 3, 4, 5];
const DAY = 86_400_000;

async function simulatedPod(seed, settings, rules) {
  const clock = new VirtualClock(seededRandom(seed));
  const store = new ModelStore(clock, { token: { ttl: DAY, max: Infinity, renewable: true }, ...rules });
  const plan = await planIn(await injected(podWith({ refresh: "1s", ...settings })));
  const swaps = [];
  const agent = new SimulatedAgent({
    plan,
    store,
    clock,
    onPublish: (files) => swaps.push({ files, at: clock.now() }),
  });
  await agent.start();
  return { clock, store, agent, swaps };
}

test.each(SEEDS)("a store that limits requests is asked again only after its Retry-After (seed %i)", async (seed) => {
  const { clock, store, agent } = await simulatedPod(seed, { secrets: "kv/app" });
  await clock.runUntil(START + 5000);
  Object.assign(store, { fault: "limiting", requestTimes: [] });
  await clock.runUntil(clock.now() + 2 * RETRY_AFTER);
  agent.kill();
  const [first, second] = store.requestTimes;
  expect(second - first).toBeGreaterThanOrEqual(RETRY_AFTER);
});

test.each(SEEDS)(
  "a certificate is replaced before it ends, and not early by a refresh or a restart (seed %i)",
  async (seed) => {
    const settings = { "template-crt": '{{ secret "pki/issue/web?common_name=a.example.test" "id" }}' };
    const { clock, store, agent, swaps } = await simulatedPod(seed, settings, { certificate: 12_000 });
    await clock.runUntil(START + 1000);
    agent.kill();
    await agent.start();
    await clock.runUntil(START + 13_000);
    agent.kill();
    const [first, second] = swaps;
    expect(store.credentials.size).toBe(swaps.length);
    expect(second.at - first.at).toBeGreaterThanOrEqual(4000);
    expect(second.at).toBeLessThan(store.endOf(first.files.get("crt").bytes.toString()).at);
  },
);

test("twenty workloads that are due together are restarted a second apart", async () => {
  const clock = new VirtualClock();
  const restarter = new Restarter(undefined, operatorCommand().opts().restartSpacing, clock);
  const names = Array.from({ length: 20 }, (_, index) => `web-${index}`);
  const turns = names.map(async (name) => {
    await restarter.awaitTurn({ namespace: "shop" }, { kind: "Deployment", name }, new AbortController().signal);
    return clock.now() - START;
  });
  await clock.runUntil(START + 60_000);
  expect((await Promise.all(turns)).sort((a, b) => a - b)).toEqual(names.map((_, index) => index * 1000));
});

test("a restart waits for one turn of a namespace that has a hundred in line", async () => {
  const [clock, order] = [new VirtualClock(), []];
  const restarter = new Restarter(undefined, 1000, clock);
  const restart = async (namespace, name) => {
    await restarter.awaitTurn({ namespace }, { kind: "Deployment", name }, new AbortController().signal);
    order.push(namespace);
  };
  for (let index = 0; index < 100; index++) void restart("hog", `missing-${index}`);
  await clock.runUntil(START + 2500);
  void restart("shop", "web");
  await clock.runUntil(START + 5500);
  expect(order).toEqual(["hog", "hog", "hog", "hog", "shop", "hog"]);
});

test.each(SEEDS)(
  "a certificate survives an outage that ended its token, if the store is back in time (seed %i)",
  async (seed) => {
    const settings = { "template-crt": '{{ secret "pki/issue/web?common_name=a.example.test" "id" }}' };
    const rules = { token: { ttl: 60_000, max: Infinity, renewable: true }, certificate: 1_800_000 };
    const { clock, store, agent, swaps } = await simulatedPod(seed, settings, rules);
    await clock.runUntil(START + 1000);
    const end = store.endOf(swaps[0].files.get("crt").bytes.toString()).at;
    store.fault = "down";
    await clock.runUntil(end - 15_000);
    store.fault = undefined;
    await clock.runUntil(end);
    agent.kill();
    expect(swaps).toHaveLength(2);
  },
);

test.each(SEEDS.flatMap((seed) => ["lease", "token"].map((grant) => [grant, seed])))(
  "a short refusal to renew a %s replaces nothing (seed %i)",
  async (grant, seed) => {
    const hourly = { ttl: 3_600_000, max: Infinity, renewable: true };
    const rules = { leases: { app: hourly }, ...(grant === "token" && { token: { ...hourly, ttl: 600_000 } }) };
    const { clock, store, agent, swaps } = await simulatedPod(
      seed,
      { secrets: "database/creds/app", refresh: "5m" },
      rules,
    );
    store.refusing = grant;
    while (store.refusals < 2 && clock.now() < START + hourly.ttl) await clock.runUntil(clock.now() + 500);
    store.refusing = undefined;
    await clock.runUntil(START + 2 * hourly.ttl);
    agent.kill();
    expect([store.tokens.size, store.credentials.size, swaps.length]).toEqual([1, 1, 1]);
    expect(store.refusals).toBeGreaterThanOrEqual(2);
  },
);
