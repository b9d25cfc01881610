import { expect, test } from "vitest";
import { admit } from "../../webhook/admit.ts";
import { Findings, problemCount } from "../../webhook/findings.ts";
import { MOST_LISTED, reviewOf } from "../../webhook/http/review.ts";
import { applied, POLICY } from "../support/admission.js";
import { generatedPod } from "../support/pod-generator.js";

const CASES = Number(process.env.MIMIR_POD_CASES ?? 150);
const SEED = process.env.MIMIR_POD_SEED ?? "mimir";

const policy = { ...POLICY, vaultAnnotations: true };

async function review(pod) {
  const findings = new Findings(MOST_LISTED);
  const verdict = await admit(pod, policy, findings);
  const { response } = JSON.parse(reviewOf("uid", { ...verdict, unlisted: findings.unlisted }));
  return { ...verdict, response, count: problemCount(findings.problems, findings.unlisted) };
}

test("a large pod gets a short answer, which counts the problems that lint would list", async () => {
  const outcomes = new Set();
  for (let index = 0; index < CASES / 3; index++) {
    const seed = `${SEED} ${index}`;
    const { pod } = generatedPod(seed, 100);
    const { outcome, response, count, patch } = await review(pod);
    outcomes.add(count > MOST_LISTED ? "cut short" : outcome);
    expect(count, seed).toBe((await admit(pod, policy)).problems?.length ?? 0);
    expect(response.status?.message.length ?? 0, seed).toBeLessThan(MOST_LISTED * 2200);
    expect((response.warnings ?? []).join("").length, seed).toBeLessThanOrEqual(4096);
    if (patch) expect(() => applied(pod, patch), seed).not.toThrow();
  }
  expect([...outcomes]).toEqual(expect.arrayContaining(["injected", "refused", "cut short"]));
});

test("a value of the wrong type causes no internal error, in a new pod or in one that was injected", async () => {
  const codes = new Set();
  for (let index = 0; index < CASES; index++) {
    const seed = `${SEED} ${index}`;
    const { pod, misshape } = generatedPod(seed, 2);
    const { patch = [] } = await review(pod);
    for (const sound of [pod, applied(pod, patch)].flatMap((each) => [each, each])) {
      const damaged = structuredClone(sound);
      misshape(damaged);
      const answer = review(damaged).catch((error) => expect.unreachable(`${seed}: ${error.stack}`));
      for (const { code } of (await answer).problems ?? []) codes.add(code);
    }
  }
  expect(codes).toContain("MIMIR_POD_INVALID");
  expect(codes).not.toContain("MIMIR_INTERNAL");
});
