import { setTimeout as sleep } from "node:timers/promises";
import { CoreV1Api, KubeConfig } from "@kubernetes/client-node";
import { onTestFinished } from "vitest";

const LANES = 3;
const PAUSE_MS = 50;
const MOST_PODS = 20_000;

/**
 * Creates opted-in pods, a few at a time, until `stop()` gives `{ created, failures, missed }`. The pods are stored
 * but never scheduled, and are deleted at once: one node could not run them all.
 */
export function streamPods(project) {
  const config = new KubeConfig();
  config.loadFromDefault();
  const core = config.makeApiClient(CoreV1Api);
  const namespace = project.name;
  const options = {
    annotations: { secrets: "secret/app" },
    spec: { schedulingGates: [{ name: "example.com/never" }] },
  };
  const result = { created: 0, failures: [], missed: [] };
  let running = true;

  async function createOne() {
    const { metadata, spec } = await core.createNamespacedPod({ namespace, body: project.manifest(options) });
    result.created++;
    if (!spec.initContainers?.some(({ name }) => name === "mimir-agent")) result.missed.push(metadata.name);
    await core.deleteNamespacedPod({ namespace, name: metadata.name });
  }

  const lanes = Array.from({ length: LANES }, async () => {
    for (let count = 0; running && count < MOST_PODS / LANES; count++) {
      await createOne().catch((error) => result.failures.push(error.body ?? error.message));
      await sleep(PAUSE_MS);
    }
  });
  const stop = async () => {
    running = false;
    await Promise.all(lanes);
    return result;
  };
  onTestFinished(stop);
  return { result, stop };
}
