import { expect, test } from "vitest";
import { PodReaper } from "../../csi/pod-reaper.ts";
import { quiet, standInApi } from "../operator/api-stand-in.js";

const pod = (uid, { phase = "Running", grace = 600, ...metadata } = {}) => ({
  metadata: { uid, name: uid, namespace: "shop", resourceVersion: "1", ...metadata },
  spec: { terminationGracePeriodSeconds: grace },
  status: { phase },
});

test("a pod's leases are released when it has ended, and never while its containers may still run", async () => {
  const deletionTimestamp = new Date().toISOString();
  const listed = [
    pod("running"),
    pod("draining", { deletionTimestamp }),
    pod("forced"),
    pod("done", { phase: "Succeeded" }),
  ];
  const deleted = [pod("forced"), pod("forced-long-ago", { grace: 1 })];
  const { api, stop } = await standInApi(({ path, query }, response) => {
    if (path.endsWith("/not-yet-watched")) return [200, pod("not-yet-watched")];
    if (!query.watch) return [200, { items: [...listed, deleted[1]], metadata: { resourceVersion: "1" } }];
    for (const object of deleted) response.write(`${JSON.stringify({ type: "DELETED", object })}\n`);
  });
  const provider = {
    pods: [pod("not-yet-watched"), ...listed, deleted[1]].map(({ metadata }) => metadata),
    async release(uid) {
      provider.pods = provider.pods.filter((each) => each.uid !== uid);
    },
  };
  void new PodReaper(api, provider, quiet).run("node", stop);
  await expect
    .poll(() => provider.pods.map(({ uid }) => uid))
    .toEqual(["not-yet-watched", "running", "draining", "forced"]);
});
