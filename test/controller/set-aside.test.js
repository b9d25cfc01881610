import { expect, onTestFinished, test } from "vitest";
import { CrashGuard } from "../../controller/crash-guard.ts";
import { RenderLoop } from "../../controller/render/render-loop.ts";
import { skippingClock } from "../csi/running-provider.js";
import { scratch } from "../support/scratch.js";

test("a credential that is replaced during the pause after a crash does not make the pause longer", async () => {
  const [folder, clock] = [scratch(), Object.assign(skippingClock(), { random: () => 0 })];
  new CrashGuard(folder, clock).begin("work");
  const guard = new CrashGuard(folder, clock);
  const loop = new RenderLoop({
    namespace: "shop",
    place: "spec",
    output: "secretBytes",
    firstRequest: { kind: "read", path: "database/creds/app" },
    async checked() {
      guard.beginUnlessSetAside("work", "spec");
      return { keys: [], seconds: 0 };
    },
    owner: { reserve() {}, wake() {}, dropUnusedRequests() {} },
    clock,
  });
  onTestFinished(() => loop.stop());

  /** Stands in for the engine. Gives what the loop makes of a reply that it has not seen before. */
  async function renderNewCredential() {
    const answer = { status: "found", reply: new Map(), values: new Map() };
    const render = async () => loop.render({ secret: () => answer, recall: () => new Map() });
    await render().catch(() => {});
    await expect.poll(() => loop.running).toBe(false);
    return render();
  }

  await expect(renderNewCredential()).rejects.toThrow("MIMIR_SET_ASIDE");
  await expect(renderNewCredential()).rejects.toThrow("MIMIR_SET_ASIDE");
  clock.skip(30_000);
  expect(await renderNewCredential()).toEqual(new Map());
});
