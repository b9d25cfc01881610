import { readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { findOnPath, pinnedOpenBao } from "../../cli/openbao/install.ts";
import { mimir, scratch, startMimir } from "../support/scratch.js";

/** A machine with only these programs on its PATH, an empty cache, and a temporary folder of its own. */
function machineWith(programs) {
  const bin = scratch();
  for (const [name, path] of Object.entries({ sh: findOnPath("sh"), ...programs })) symlinkSync(path, join(bin, name));
  return { PATH: bin, HOME: scratch(), TMPDIR: scratch() };
}

const ROTATION = /password it's \$\(not run\), Stripe key sk_demo[\s\S]*password=rotated-password/;

test("the demo rotates a secret in a real store, says what stands in, and leaves nothing behind", async () => {
  const env = machineWith({ bao: await pinnedOpenBao() });
  const { code, stdout, stderr } = await mimir(["demo"], env);
  expect([code, stderr]).toEqual([0, ""]);
  expect(stdout).toMatch(/real OpenBao[\s\S]*stand-in answers TokenReview[\s\S]*mimir-init as a local process/);
  expect(stdout).toMatch(ROTATION);
  expect([...readdirSync(env.TMPDIR), ...readdirSync(env.HOME)]).toEqual([]);
  for (const [address] of stdout.matchAll(/https:\/\/127.0.0.1:\d+/g)) {
    await expect(fetch(address)).rejects.toMatchObject({ cause: { code: "ECONNREFUSED" } });
  }
});

test("with no store and no way to install one, the demo runs on a secrets file and says so", async () => {
  const { code, stdout } = await mimir(["demo"], machineWith({}));
  expect(code).toBe(0);
  expect(stdout).toContain("this run uses a secrets file");
  expect(stdout).toMatch(ROTATION);
});

test("an interrupted demo cleans up", async () => {
  const env = machineWith({ bao: await pinnedOpenBao() });
  const demo = startMimir(["demo"], env);
  await expect.poll(() => demo.stdout, { interval: 5 }).toContain("Started a real");
  expect(await demo.stop("SIGINT")).toBe(1);
  expect(readdirSync(env.TMPDIR)).toEqual([]);
});
