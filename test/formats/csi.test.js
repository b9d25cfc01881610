import { describe, expect, test } from "vitest";
import { scratch } from "../support/scratch.js";
import { standInCluster } from "./support/cluster-stand-in.js";
import { startProvider } from "./support/csi-driver.js";
import { restore, snapshot } from "./support/folders.js";
import { MINUTE, RENEWAL_DUE, stop } from "./support/programs.js";
import {
  apartFromDeadlines,
  fieldsOf,
  RELEASES,
  readSample,
  renewablesIn,
  withoutAddedFields,
} from "./support/samples.js";
import { replayingStore } from "./support/store-stand-in.js";

/** Starts today's provider on the sample's records, `later` milliseconds after they were recorded. */
async function takeOver({ objects, records, replies, recordedAt }, later) {
  const [store, cluster] = await Promise.all([replayingStore(replies), standInCluster(objects)]);
  const stateDir = restore(scratch(), records);
  const provider = await startProvider({ store, cluster, stateDir }, { at: recordedAt + later });
  return { store, provider, records: () => snapshot(stateDir) };
}

describe.each(RELEASES)("the CSI provider's record of %s", (release) => {
  const sample = readSample(release, "csi");
  const [[fileName, { mode, json: saved }]] = Object.entries(sample.records);

  test("the provider renews the token and the lease, serves the same files, and saves the same record", async () => {
    const { store, provider, records } = await takeOver(sample, RENEWAL_DUE);
    const { ids, firstEnd } = renewablesIn(saved);
    // Before any mount: the driver asks again only if it rotates.
    await expect.poll(store.renewed).toEqual(ids);
    await expect.poll(() => renewablesIn(records()).firstEnd).toBeGreaterThan(firstEnd + 30 * MINUTE);
    expect(await provider.mount(sample.request)).toEqual(sample.mounted);
    await stop(provider);

    expect(store.issued()).toEqual([]);
    expect(records()).toEqual({ [fileName]: { mode, json: expect.anything() } });
    expect(apartFromDeadlines(records()[fileName].json)).toEqual(apartFromDeadlines(saved));
  });

  test("when the pod has ended, the retired token is revoked with the current one, and the record goes", async () => {
    const objects = { "pods/shop/web": { ...sample.objects["pods/shop/web"], status: { phase: "Succeeded" } } };
    const { store, records } = await takeOver({ ...sample, objects }, MINUTE);
    await expect.poll(records).toEqual({});
    const { current, retired } = saved.record.session;
    expect(store.revoked()).toEqual([current.value, retired[0].value].sort());
  });

  test("a record that the provider makes from nothing has the same name, and only what the release knows", async () => {
    const { provider, records } = await takeOver({ ...sample, records: {} }, 0);
    await provider.mount(sample.request);
    await stop(provider);

    expect(Object.keys(records())).toEqual([fileName]);
    const fresh = records()[fileName].json;
    expect(fieldsOf(saved)).toEqual(expect.arrayContaining(fieldsOf(fresh)));
    expect(fresh.record.order).toEqual(saved.record.order);
    expect(withoutAddedFields(fresh.record.stock.state.outputs)).toEqual(saved.record.stock.state.outputs);
  });
});
