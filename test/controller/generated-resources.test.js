import { expect, test } from "vitest";
import { newPod, startProvider } from "../csi/running-provider.js";
import { operatorOn } from "../operator/running-operator.js";
import { generateObjects, generateSpec, SECRETS } from "../support/resource-generator.js";
import { useStore } from "../support/store.js";

const store = useStore();

// Ones that end well before their time is up. `npm run bench -- rendering` runs any, and measures what they cost.
const SEEDS = [0, 2, 3, 4, 5, 6, 8, 10, 11, 12, 39, 45, 47, 60];
const putSecrets = () => Promise.all(Object.entries(SECRETS).map(([path, values]) => store.put(path, values)));

test("each generated MimirSecret is filled or fails for a reason of its own", { timeout: 240_000 }, async () => {
  await putSecrets();
  const { cluster } = await operatorOn(store);
  for (const seed of SEEDS) {
    const { name, value: spec } = generateSpec(seed);
    cluster.put("mimirsecrets", "shop", { metadata: { name: `r${seed}` }, spec });
    const reason = () => cluster.get("mimirsecrets", "shop", `r${seed}`).status?.conditions[0].reason;
    await expect.poll(reason, { message: name, timeout: 120_000 }).toBeDefined();
    expect(reason(), name).not.toMatch(/Internal|RenderInterrupted/);
  }
});

test("each generated class is mounted or fails for a reason of its own", { timeout: 240_000 }, async () => {
  await putSecrets();
  const provider = await startProvider(store);
  for (const seed of SEEDS) {
    const { name, value: objects } = generateObjects(seed);
    const details = await provider.outcome(newPod(), { objects });
    expect(details, name).toMatch(/^(mounted$|MIMIR_(?!INTERNAL|RENDER_INTERRUPTED))/);
  }
});
