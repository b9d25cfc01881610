import { describe, expect, test } from "vitest";
import { standInCluster } from "./support/cluster-stand-in.js";
import { MINUTE, RENEWAL_DUE, startOperator, stop } from "./support/programs.js";
import {
  apartFromDeadlines,
  fieldsOf,
  RELEASES,
  readSample,
  renewablesIn,
  withoutAddedFields,
} from "./support/samples.js";
import { replayingStore } from "./support/store-stand-in.js";

const objectsAt = ({ objects }, prefix) => Object.entries(objects).filter(([key]) => key.startsWith(prefix));

const storedIn = ({ data }) => data["state.json"].json;

const recordsIn = (cluster, kind = "") =>
  objectsAt(cluster, `secrets/mimir-system/mimir-${kind}`).map(([, secret]) => secret);

const recordOf = (cluster, name) =>
  recordsIn(cluster, "secret")
    .map((secret) => storedIn(secret).record)
    .find(({ owner }) => owner.name === name);

/** The records, with all by which the operator finds them. */
const comparable = (cluster) =>
  recordsIn(cluster).map(({ metadata: { name, labels }, type, data }) => ({
    name,
    labels,
    type,
    keys: Object.keys(data),
    stored: apartFromDeadlines(storedIn({ data })),
  }));

/** Starts today's operator on the sample's objects, `later` milliseconds after they were recorded. */
async function takeOver({ objects, replies, recordedAt }, later, options) {
  const [store, cluster] = await Promise.all([replayingStore(replies), standInCluster(objects, options)]);
  return { store, cluster, operator: startOperator({ store, cluster }, { at: recordedAt + later }) };
}

describe.each(RELEASES)("the operator's records of %s", (release) => {
  const sample = readSample(release, "operator");

  test("the operator renews its tokens and leases, issues and changes nothing, and saves the same records", async () => {
    // As when the sample was recorded, so that the restart which is owed stays so.
    const { store, cluster, operator } = await takeOver(sample, RENEWAL_DUE, { refused: ["deployments/shop/worker"] });
    const { ids, firstEnd } = renewablesIn(sample.objects);
    await expect.poll(store.renewed).toEqual(ids);
    await expect.poll(() => renewablesIn(cluster.objects).firstEnd).toBeGreaterThan(firstEnd + 30 * MINUTE);
    await expect.poll(() => cluster.writes).toContain("PATCH deployments/shop/worker");
    await stop(operator);

    expect(store.issued()).toEqual([]);
    for (const kind of ["secrets/shop/", "deployments/", "mimirsecrets/"]) {
      expect(objectsAt(cluster, kind)).toEqual(objectsAt(sample, kind));
    }
    expect(comparable(cluster)).toEqual(comparable(sample));
  });

  test("the restart that was still owed is carried out, and no other", async () => {
    const { cluster, operator } = await takeOver(sample, MINUTE);
    const { revision } = recordOf(sample, "owed").stock;
    await expect.poll(() => recordOf(cluster, "owed").settled).toBe(revision);
    await stop(operator);

    expect(cluster.writes.filter((write) => write.includes("deployments"))).toEqual(["PATCH deployments/shop/worker"]);
    expect(cluster.objects["deployments/shop/worker"].spec.template.metadata.annotations).toEqual({
      "restart.mimir.norncorp.com/owed": new Date(revision).toISOString(),
    });
  });

  test("a resource whose spec was edited to be invalid is kept current by its last valid one", async () => {
    const { body } = sample.replies["GET secret/data/app"];
    const replies = { ...sample.replies, "GET secret/data/app": { status: 200, body: body.replace("grün", "blue") } };
    const { cluster } = await takeOver({ ...sample, replies }, RENEWAL_DUE);
    await expect.poll(() => cluster.objects["secrets/shop/invalid"].data.colour).toEqual({ text: "blue" });
  });

  test("records that the operator makes from nothing have only fields, ids and keys that the release knows", async () => {
    const names = ["certificate", "database", "mixed"];
    const resources = names.map((name) => `mimirsecrets/shop/${name}`);
    const objects = Object.fromEntries(resources.map((key) => [key, { ...sample.objects[key], status: undefined }]));
    const { cluster, operator } = await takeOver({ ...sample, objects }, 0);
    const reasons = () => resources.map((key) => cluster.objects[key].status?.conditions[0].reason);
    await expect.poll(reasons).toEqual(names.map(() => "Synced"));
    await stop(operator);

    for (const kind of ["login", "secret"]) {
      const fields = (source) => fieldsOf(recordsIn(source, kind).map(storedIn));
      expect(fields(cluster)).not.toEqual([]);
      expect(fields(sample)).toEqual(expect.arrayContaining(fields(cluster)));
    }
    const outputs = (source) => names.map((name) => recordOf(source, name).stock.state.outputs);
    expect(withoutAddedFields(outputs(cluster))).toEqual(outputs(sample));
  });
});
