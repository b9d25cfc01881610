import { expect, test } from "vitest";
import { standInCluster } from "../support/cluster-stand-in.js";
import { MINUTE, stop } from "../support/programs.js";
import { authoritiesIn, CA_SECRET, requestRotation, startWebhook } from "../support/webhook.js";
import { build, save } from "./recording.js";

const configuration = (name) => ({
  metadata: { name: "mimir-webhook", uid: `uid-of-${name}` },
  webhooks: [{ name: `${name}.mimir.norncorp.com`, clientConfig: {} }],
});

const FRESH_INSTALLATION = {
  "mutatingwebhookconfigurations/mimir-webhook": configuration("inject"),
  "validatingwebhookconfigurations/mimir-webhook": configuration("validate"),
};

const LATER = {
  settled: { authorities: 1, change: () => {} },
  "mid-rotation": { authorities: 2, change: requestRotation },
  "key-lost": { authorities: 2, change: (objects) => delete objects[CA_SECRET] },
};

test.for(Object.keys(LATER))("the certificate Secret: %s", async (name) => {
  const cluster = await standInCluster(FRESH_INSTALLATION);
  await stop(await startWebhook(cluster, { build, at: Date.now() - 24 * 60 * MINUTE }));
  LATER[name].change(cluster.objects);
  await stop(await startWebhook(cluster, { build }));
  expect(authoritiesIn(cluster.objects)).toHaveLength(LATER[name].authorities);
  save(`certificates/${name}`, { objects: cluster.objects });
});
