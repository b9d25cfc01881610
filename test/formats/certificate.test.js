import { X509Certificate } from "node:crypto";
import { describe, expect, test } from "vitest";
import { standInCluster } from "./support/cluster-stand-in.js";
import { MINUTE, stop } from "./support/programs.js";
import { fieldsOf, RELEASES, readSample } from "./support/samples.js";
import { authoritiesIn, CA_SECRET, requestRotation, startWebhook } from "./support/webhook.js";

// A rotation drops the old authority two overlaps, of ten minutes each, after the new one was published.
const ROTATION_OVER = 25 * MINUTE;

/** Runs today's webhook on a sample's objects, and tells which of the sample's authorities signed its certificate. */
async function takeOver({ objects, recordedAt }, later) {
  const cluster = await standInCluster(objects);
  const webhook = await startWebhook(cluster, { at: recordedAt + later });
  const served = await webhook.servedCertificate();
  await stop(webhook);
  const signer = authoritiesIn(objects).findIndex(({ cert }) => served.verify(new X509Certificate(cert).publicKey));
  return { cluster, signer };
}

const bundlesIn = ({ objects }) =>
  Object.values(objects).flatMap(({ webhooks = [] }) =>
    webhooks.map(({ clientConfig }) => atob(clientConfig.caBundle)),
  );

describe.each(RELEASES)("the certificate Secret of %s", (release) => {
  test.for([
    ["settled", 0],
    ["mid-rotation", 0],
    ["key-lost", 1],
  ])("%s: the webhook signs with the stored authority, and writes nothing", async ([name, expected]) => {
    const { cluster, signer } = await takeOver(readSample(release, `certificates/${name}`), MINUTE);
    expect(signer).toBe(expected);
    expect(cluster.writes).toEqual([]);
  });

  test.for(["mid-rotation", "key-lost"])("%s: the webhook finishes the rotation when it is due", async (name) => {
    const sample = readSample(release, `certificates/${name}`);
    const [, newer] = authoritiesIn(sample.objects);
    const { cluster, signer } = await takeOver(sample, ROTATION_OVER);
    expect(signer).toBe(1);
    expect(cluster.objects[CA_SECRET].data).toEqual({
      ...sample.objects[CA_SECRET].data,
      "authorities.json": { json: [newer] },
    });
    expect(bundlesIn(cluster)).toEqual([newer.cert, newer.cert]);
  });

  test("an authority that the webhook adds is stored as the release stored its own", async () => {
    const sample = readSample(release, "certificates/settled");
    const [older] = authoritiesIn(sample.objects);
    requestRotation(sample.objects);
    const { cluster } = await takeOver(sample, MINUTE);
    const [kept, added] = authoritiesIn(cluster.objects);
    expect(kept).toEqual(older);
    expect(fieldsOf(added)).toEqual(fieldsOf(older));
    expect(bundlesIn(cluster)).toEqual([older.cert + added.cert, older.cert + added.cert]);
  });
});
