import fc from "fast-check";
import { expect, test } from "vitest";
import { runningWebhook } from "./running-webhook.js";

const ours = (annotations) =>
  Object.fromEntries(Object.entries(annotations).map(([name, value]) => [`mimir.norncorp.com/${name}`, value]));
const SOUND = ours({ inject: "true", secrets: "a/b" });
const pod = (annotations, labels) => ({ metadata: { annotations, labels }, spec: { containers: [{ name: "app" }] } });
const around = (template, annotations) => ({ metadata: { annotations }, spec: { template } });

async function warningsFor(kind, object, extra) {
  const webhook = await runningWebhook({ exemptNamespaces: ["kube-system"] });
  const { warnings = [], ...response } = await webhook.review("/validate", kind, object, extra);
  expect(response).toEqual({ uid: "uid-1", allowed: true });
  return warnings;
}

test.for(["Deployment", "StatefulSet", "DaemonSet", "ReplicaSet", "Job", "CronJob"])(
  "a %s is warned, one line each, of what its pods would be refused for",
  async (kind) => {
    const template = pod(ours({ inject: "true", secrts: "a/b", perms: "999", "template-out": "a\n{{ if }}" }));
    const workload = kind === "CronJob" ? { spec: { jobTemplate: around(template) } } : around(template);
    const [summary, ...problems] = await warningsFor(kind, workload);
    expect(summary).toContain(`This ${kind}'s pods will be refused. Fix the 3 problems that follow.`);
    expect(problems.join("")).not.toContain("\n");
    const { status } = await (await runningWebhook()).review("/mutate", "Pod", template);
    expect(problems).toEqual(status.message.split("\n").filter((line) => line.startsWith("MIMIR_")));
  },
);

test("annotations on the workload itself are pointed to its pod template", async () => {
  expect(await warningsFor("Deployment", around(pod(), ours({ inject: "true" })))).toEqual([
    "MIMIR_ANNOTATION_MISPLACED mimir.norncorp.com/inject: It is in metadata.annotations, which pods do not get. Move it to spec.template.metadata.annotations.",
  ]);
});

test("annotations on a CronJob's job template are pointed one level further down", async () => {
  const cronJob = { spec: { jobTemplate: around(pod(SOUND), ours({ role: "batch" })) } };
  expect(await warningsFor("CronJob", cronJob)).toEqual([
    expect.stringMatching(/in spec\.jobTemplate\.metadata\.annotations.*spec\.jobTemplate\.spec\.template\.metadata/),
  ]);
});

test.for([
  ["a sound workload", "Deployment", around(pod(SOUND))],
  ["the same annotations at both levels", "Deployment", around(pod(SOUND), SOUND)],
  ["a workload that opts out", "Deployment", around(pod(ours({ inject: "false", perms: "999" })))],
  ["a workload with no template", "Deployment", { spec: {} }],
  ["another kind", "ConfigMap", around(pod(), SOUND)],
  ["a deletion", "Deployment", null],
  ["an injected pod", "Pod", { ...pod(SOUND), spec: { initContainers: [{ name: "mimir-init" }] } }],
  ["a pod that opts out", "Pod", pod(ours({ inject: " No " }))],
])("%s gets no warning", async ([, kind, object]) => {
  expect(await warningsFor(kind, object)).toEqual([]);
});

test("a workload that asks for secrets and forgets to opt in is told", async () => {
  const warnings = await warningsFor("Job", around(pod(ours({ secrets: "a/b" }))));
  expect(warnings).toEqual([expect.stringContaining("MIMIR_NOT_OPTED_IN")]);
});

test.for([
  ["Deployment", around(pod(SOUND)), "kube-system", "namespace kube-system"],
  ["Deployment", around(pod(SOUND, ours({ exempt: "true" }))), "apps", "Remove the label"],
  ["Pod", pod(SOUND), "kube-system", "namespace kube-system"],
  ["Pod", pod({ ...SOUND, ...ours({ status: "injected" }) }), "apps", "has no agent"],
])("a %s that opts in and is passed over is told why (%#)", async ([kind, object, namespace, cause]) => {
  const warnings = await warningsFor(kind, object, { namespace });
  expect(warnings).toEqual([expect.stringMatching(new RegExp(`^MIMIR_NOT_INJECTED .*${cause}`))]);
});

test("no object, however misshapen, is blocked or trips the webhook", async () => {
  const webhook = await runningWebhook();
  const junk = fc.jsonValue({ maxDepth: 2 });
  const metadata = fc.oneof(junk, fc.record({ annotations: fc.oneof(junk, fc.constant(SOUND)), labels: junk }));
  const template = fc.record({ metadata, spec: fc.oneof(junk, fc.record({ containers: junk, initContainers: junk })) });
  const object = fc.oneof(template, fc.record({ metadata, spec: fc.oneof(junk, fc.record({ template })) }));
  await fc.assert(
    fc.asyncProperty(fc.constantFrom("Pod", "Deployment", "CronJob"), object, async (kind, each) => {
      expect((await webhook.review("/validate", kind, each)).allowed).toBe(true);
      expect(webhook.logs.splice(0)).toEqual([]);
    }),
  );
});

test("a body that is no review gets 400", async () => {
  expect((await (await runningWebhook()).call("/validate", { kind: "Pod" })).status).toBe(400);
});
