import { expect, test } from "vitest";
import { Notifier } from "../../agent/actions/notifier.ts";
import { START, seededRandom, VirtualClock } from "../simulation/virtual-clock.js";
import { injected, planIn, podWith } from "../support/admission.js";

const files = (text) => new Map([["t", { bytes: Buffer.from(text), mode: 0o444 }]]);

/** How long after the same swap each of 100 replicas would act. */
async function delaysOf(settings, timeLeft) {
  const plan = await planIn(await injected(podWith({ "template-t": "x", ...settings })));
  const clock = new VirtualClock(seededRandom(1));
  return Array.from({ length: 100 }, () => {
    const notifier = new Notifier({ plan, clock });
    for (const text of ["old", "new"]) notifier.observe(files(text), [], START + timeLeft);
    return notifier.dueAt - START;
  });
}

test.each([
  ["restarts are spread over 15s", { "on-change": "restart" }, Infinity, 15_000],
  ["reloads are spread over a second", { "on-change": "exec:true" }, Infinity, 1000],
  ["on-change-spread widens it", { "on-change": "restart", "on-change-spread": "10m" }, Infinity, 600_000],
  ["the old credential's end narrows it", { "on-change": "restart" }, 6000, 2000],
])("%s", async (_, settings, timeLeft, window) => {
  const delays = await delaysOf(settings, timeLeft);
  expect(new Set(delays.map((delay) => Math.floor((delay / window) * 5)))).toEqual(new Set([0, 1, 2, 3, 4]));
});
