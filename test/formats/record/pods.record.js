import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { largePod, outlineOf } from "../support/large-pod.js";
import { apartFromState, podFrom, STATE } from "../support/pod.js";
import { inject, RENEWAL_DUE, stop, succeeds } from "../support/programs.js";
import { EDITED_TEMPLATE, RENDERED_PODS, RUNNING_PODS } from "./pods.js";
import { build, recordingStore, save, useStockedStore, withUnrenewableTokens } from "./recording.js";

const bao = useStockedStore();

async function admitted({ privateAuthority, ...given }) {
  const store = await recordingStore(bao);
  const sample = { ...given, caCert: privateAuthority && store.tls.caCert };
  sample.containers = await inject(sample, { build });
  const pod = podFrom(sample, store, bao.reviewer.issue({ namespace: "shop", name: "default" }));
  return { sample: { ...sample, replies: store.replies }, pod };
}

test.for(Object.keys(RENDERED_PODS))("the plan of %s", async (name) => {
  const { sample, pod } = await admitted(RENDERED_PODS[name]);
  await succeeds(pod.renderOnce({ build }));
  save(`plans/${name}`, { ...sample, rendered: apartFromState(pod.volumes()) });
});

test("the plans that are compressed, and split", async () => {
  const { sample, pod } = await admitted(largePod("compressed"));
  await succeeds(pod.renderOnce({ build }));
  const [split] = await inject(largePod("split"), { build });
  save("large-plans", { containers: sample.containers, split: outlineOf(split) });
});

test.for(Object.keys(RUNNING_PODS))("the state of %s", async (name) => {
  const { sample, pod } = await admitted(RUNNING_PODS[name]);
  const hasTemplateFolder = sample.volumes !== undefined;
  const working = { build, env: { TOLD: "/dev/null" } };
  const runUntil = async (options, probe, expected) => {
    const agent = pod.startAgent(options);
    await expect.poll(() => agent.stderr).toContain("keeping the files current");
    agent.signal("SIGHUP");
    await expect.poll(() => probe(agent.stderr)).toMatch(expected);
    await stop(agent);
  };
  for (const each of ["edited", "owed"]) await bao.put(`secret/team/${each}`, { value: "first" });

  // The pod starts.
  await withUnrenewableTokens(bao, async () => {
    const earlier = { ...working, at: Date.now() - RENEWAL_DUE };
    await succeeds(pod.renderOnce(earlier));
    await runUntil(earlier, () => JSON.stringify(pod.volumes()["mimir-state/notified.json"] ?? ""), /digests/);
  });

  // Its token is retired and its lease is replaced, and the app is told of that.
  await runUntil(working, String, hasTemplateFolder ? /(action done[\s\S]*){2}/ : /action done/);

  // A template is edited to be broken, so its file falls behind its secret. Another file changes, and its action fails.
  if (hasTemplateFolder) {
    writeFileSync(join(pod.root, EDITED_TEMPLATE), "{{ broken");
    // The app's liveness probe has taken the request for a restart.
    for (const marker of ["1", "2"]) writeFileSync(join(pod.root, "mimir-support/restart/app", marker), "");
  }
  for (const each of ["edited", "owed"]) await bao.put(`secret/team/${each}`, { value: "second" });
  const changes = hasTemplateFolder ? /(second.*){2}MIMIR_ACTION/s : /second.*MIMIR_ACTION/s;
  await runUntil({ build }, (log) => pod.read(STATE) + log, changes);

  expect(JSON.parse(pod.read(STATE)).state.session.retired).toHaveLength(1);
  save(`agents/${name}`, { ...sample, volumes: pod.volumes() });
});
