import { readdirSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { expect, test } from "vitest";
import { createPod, fileFaults } from "../support/pods.js";
import { useStore } from "../support/store.js";

const KILLS = Number(process.env.KILLS ?? 60);

const store = useStore();

// Keys and top-level names come and go from one round to the next, and one file never changes.
const TEMPLATE =
  '{{ $n := secret "api/app" "n" }}{{ $n }}{{ $n | writeToFile (printf "/mnt/secrets/only-%s" $n) "" "" "0444" }}';

const filesOfRound = (round) => ({
  "api/app/n": `${round}`,
  [`api/app/key${round}`]: "x",
  "secrets.env": `export KEY${round}='x'\nexport N='${round}'\n`,
  t: `${round}`,
  [`only-${round}`]: `${round}`,
  fixed: "same",
});

test(`an agent killed at ${KILLS} random points of publishing never leaves a partial or mixed set of files`, {
  timeout: KILLS * 5000,
}, async () => {
  const pod = await createPod(store, { secrets: "=api/app", "template-t": TEMPLATE, "template-fixed": "same" });
  const points = fc.sample(fc.noBias(fc.integer({ min: 1, max: 40 })), { seed: 6, numRuns: KILLS * 3 });
  const outcomes = { old: 0, new: 0 };
  let [before, round] = [{}, 0];
  while (outcomes.old + outcomes.new < KILLS) {
    await store.put("api/app", { n: `${++round}`, [`key${round}`]: "x" });
    const { code, stderr } = await pod.tryInit(fileFaults(pod.folder, { KILL_AT: `${points[round]}` }));
    expect([null, 0], stderr).toContain(code);
    const after = pod.files();
    const swapped = !isDeepStrictEqual(after, before);
    if (swapped || code === 0) expect(after).toEqual(filesOfRound(round));
    if (code === null) outcomes[swapped ? "new" : "old"]++;
    before = after;
  }
  expect(Math.min(outcomes.old, outcomes.new), "kills on each side of the swap").toBeGreaterThan(0);

  await pod.init();
  expect(readdirSync(pod.folder).sort()).toEqual([
    "..data",
    pod.generation(),
    "api",
    "fixed",
    `only-${round}`,
    "secrets.env",
    "t",
  ]);
});
