import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { scratch } from "../support/scratch.js";
import { apartFromState, podFrom, STATE } from "./support/pod.js";
import { MINUTE, RENEWAL_DUE, stop, succeeds } from "./support/programs.js";
import { apartFromDeadlines, fieldsOf, RELEASES, readSample, renewablesIn, samplesIn } from "./support/samples.js";
import { replayingStore } from "./support/store-stand-in.js";

const NOTIFIED = "mimir-state/notified.json";
const RENDERED = "mimir-state/rendered.json";

const stateIn = (pod) => JSON.parse(pod.read(STATE));

/** Starts today's agent on the sample's volumes, `later` milliseconds after they were recorded. */
async function takeOver(sample, later) {
  const store = await replayingStore(sample.replies);
  const pod = podFrom(sample, store);
  // Each action of a sample adds its name to this file.
  const told = join(scratch({ told: "" }), "told");
  const agent = pod.startAgent({ at: sample.recordedAt + later, env: { TOLD: told } });
  await expect.poll(() => agent.stderr).toContain("keeping the files current");
  expect(agent.stderr).toContain('"resumed":true');
  return { store, pod, agent, told: () => readFileSync(told, "utf8") };
}

describe.each(RELEASES)("the agent's state of %s", (release) => {
  describe.each(samplesIn(release, "agents"))("%s", (name) => {
    const sample = readSample(release, name);
    const saved = sample.volumes[STATE].json;

    test("the agent renews its token and leases, issues and renders nothing, and saves the same state", async () => {
      const { store, pod, agent } = await takeOver(sample, RENEWAL_DUE);
      const { ids, firstEnd } = renewablesIn(saved);
      await expect.poll(store.renewed).toEqual(ids);
      await expect.poll(() => renewablesIn(stateIn(pod)).firstEnd).toBeGreaterThan(firstEnd + 30 * MINUTE);
      await stop(agent);

      expect(store.issued()).toEqual([]);
      expect(new Set(store.requests.map(({ token }) => token))).toEqual(new Set([saved.state.session.current.value]));
      expect(apartFromState(pod.volumes())).toEqual(apartFromState(sample.volumes));
      expect(pod.volumes()[RENDERED]).toEqual(sample.volumes[RENDERED]);
      expect(apartFromDeadlines(stateIn(pod))).toEqual(apartFromDeadlines(saved));
    });

    test("the action that was still owed is carried out, and no other", async () => {
      const { store, pod, agent, told } = await takeOver(sample, MINUTE);
      await expect.poll(() => agent.stderr).toContain("on-change action done");
      // Two of these reads are further apart than the longest delay before an action.
      await expect.poll(() => store.to(/^GET secret\/data\/team\/owed/).length).toBeGreaterThan(1);
      await stop(agent);

      expect(told()).toBe("owed\n");
      expect(apartFromState(pod.volumes())).toEqual(apartFromState(sample.volumes));
      const { digests, ...head } = sample.volumes[NOTIFIED].json;
      const owed = Object.keys(digests).find((action) => action.includes("owed"));
      const notified = JSON.parse(pod.read(NOTIFIED));
      expect(notified).toEqual({ ...head, digests: { ...digests, [owed]: expect.stringMatching(/^[0-9a-f]{64}$/) } });
      expect(notified.digests[owed]).not.toBe(digests[owed]);
    });

    test("when the pod ends, the retired token is revoked with the current one", async () => {
      const { store, pod, agent } = await takeOver(sample, MINUTE);
      // What the preStop hook does.
      writeFileSync(join(pod.root, "mimir-state/pod-ending"), "");
      await stop(agent);
      const { current, retired } = saved.state.session;
      expect(store.revoked()).toEqual([current.value, retired[0].value].sort());
    });

    test("a state that the agent makes from nothing has only fields, ids and keys that the release knows", async () => {
      const sound = Object.entries(sample.volumes).filter(([path]) => /^mimir-templates\/(?!edited)/.test(path));
      const pod = podFrom({ ...sample, volumes: Object.fromEntries(sound) }, await replayingStore(sample.replies));
      await succeeds(pod.renderOnce({ at: sample.recordedAt, env: { TOLD: "/dev/null" } }));

      const fresh = stateIn(pod);
      expect(fieldsOf(saved)).toEqual(expect.arrayContaining(fieldsOf(fresh)));
      const outputs = fresh.state.outputs.map((output) => ({ ...output, remembered: undefined }));
      expect(outputs).toEqual(saved.state.outputs.filter(({ id }) => !id.includes("edited")));
      expect(fieldsOf(pod.volumes()[RENDERED])).toEqual(fieldsOf(sample.volumes[RENDERED]));
    });
  });

  test("a template that was edited to be broken gets a new account, from its last good text and value", async () => {
    const sample = readSample(release, "agents/mimir");
    const reply = sample.replies["GET database/creds/app"];
    reply.body = reply.body.replace(JSON.parse(reply.body).data.username, "next-account");
    sample.replies["POST sys/leases/lookup"] = { status: 400, body: '{"errors":["invalid lease"]}' };
    const { pod } = await takeOver(sample, MINUTE);
    // The store has had "second" for this secret since the edit.
    await expect.poll(() => pod.read("mimir-secrets/edited.conf")).toBe("next-account first");
  });
});
