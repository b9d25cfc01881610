import { expect, test } from "vitest";
import { simulateMonth } from "./month.js";

const SEEDS = Number(process.env.SIMULATED_SEEDS ?? 10);

test.each([
  ["30 days, with lifetimes from 30 minutes to 3 days", 1],
  ["4 hours, with lifetimes from 10 seconds to 24 minutes", 1 / 180],
])(
  `in ${SEEDS} runs of %s, no file holds a dead credential while the store could be reached`,
  { timeout: SEEDS * 20_000 },
  async (name, scale) => {
    const totals = { rotations: 0, exposures: 0, requests: 0 };
    for (let seed = 0; seed < SEEDS; seed++) {
      const month = await simulateMonth(seed, { scale });
      expect(month, `seed ${seed}`).toMatchObject({ files: 3, violations: [], needlessReplacements: [] });
      expect(month.requests, `requests of seed ${seed}`).toBeLessThanOrEqual(month.budget);
      for (const key of Object.keys(totals)) totals[key] += month[key];
    }
    expect(totals.exposures, "outages and revocations that outlasted a credential").toBeGreaterThan(0);
    console.log(`${SEEDS} runs of ${name}:`, totals);
  },
);

test("the simulation catches an agent that renews too late", async () => {
  const sabotage = (plan) => Object.assign(plan.renewal, { fraction: 1.1, overlap: -Infinity });
  expect((await simulateMonth(0, { sabotage })).violations).not.toEqual([]);
});
