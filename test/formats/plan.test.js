import { describe, expect, test } from "vitest";
import { LARGE_TEMPLATES, largePod, outlineOf } from "./support/large-pod.js";
import { apartFromState, podFrom } from "./support/pod.js";
import { inject, succeeds } from "./support/programs.js";
import { RELEASES, readSample, samplesIn } from "./support/samples.js";
import { replayingStore } from "./support/store-stand-in.js";

const planText = ({ env }) => env.find(({ name }) => name === "MIMIR_PLAN").value;

const plansIn = (containers) => Object.fromEntries(containers.map((each) => [each.name, JSON.parse(planText(each))]));

/** Under vault-k8s's annotations the release made links into `..data` in some pods. All of them now get plain files. */
const withPlainFiles = (plans) => JSON.parse(JSON.stringify(plans).replaceAll('"plain":false', '"plain":true'));

/** Every launcher now checks its program's path. The release's agent ignores the field. */
const withPathChecks = (plans) => JSON.parse(JSON.stringify(plans).replaceAll('"all":', '"checkPath":true,"all":'));

function withoutLinks(volumes) {
  const files = Object.entries(volumes).filter(([, { link }]) => !link);
  return Object.fromEntries(files.map(([path, file]) => [path.replace("/..mimir_1/", "/"), file]));
}

async function largeFileFrom(containers) {
  const pod = podFrom({ containers }, await replayingStore({}));
  await succeeds(pod.renderOnce());
  return pod.read("mimir-secrets/large");
}

describe.each(RELEASES)("the plans of %s", (release) => {
  test.for([...samplesIn(release, "plans"), ...samplesIn(release, "agents")])(
    "%s: admission gives the pod the same plan",
    async (name) => {
      const sample = readSample(release, name);
      const containers = await inject(sample);
      expect(plansIn(containers)).toEqual(withPathChecks(withPlainFiles(plansIn(sample.containers))));
      // The kubelet would rewrite it.
      expect(containers.map(planText).join()).not.toContain("$");
    },
  );

  test.for(samplesIn(release, "plans"))(
    "%s: the agent logs in as it says, and renders the same files",
    async (name) => {
      const sample = readSample(release, name);
      const store = await replayingStore(sample.replies);
      const pod = podFrom(sample, store);
      await succeeds(pod.renderOnce());
      const plan = JSON.parse(planText(sample.containers[0]));
      expect(apartFromState(pod.volumes())).toEqual(plan.sharing ? withoutLinks(sample.rendered) : sample.rendered);
      expect(new Set(store.requests.map(({ line }) => line))).toEqual(new Set(Object.keys(sample.replies)));
      expect(store.to(/login/)).toMatchObject([{ namespace: plan.store.namespace, sent: { role: plan.auth.role } }]);
    },
  );

  test("a large plan is compressed as before, and the agent opens the release's", async () => {
    const { containers } = readSample(release, "large-plans");
    expect((await inject(largePod("compressed"))).map(outlineOf)).toEqual(containers.map(outlineOf));
    expect(await largeFileFrom(containers)).toBe(LARGE_TEMPLATES.compressed);
  });

  test("a plan too large for one variable is split as before, and the agent joins it", async () => {
    const containers = await inject(largePod("split"));
    expect(outlineOf(containers[0])).toEqual(readSample(release, "large-plans").split);
    expect(await largeFileFrom(containers)).toBe(LARGE_TEMPLATES.split);
  });
});
