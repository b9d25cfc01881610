import { expect, test } from "vitest";
import { admit } from "../../webhook/admit.ts";
import { POLICY, podWith } from "../support/admission.js";
import { manyStraySettings, manyUnknownContainers, times } from "../support/costly-pods.js";
import { reviewBody, vaultPod, WORST_PODS } from "../support/worst-reviews.js";
import { runningWebhook } from "./running-webhook.js";

async function webhookForBothDialects() {
  const webhook = await runningWebhook({ policy: { ...POLICY, vaultAnnotations: true } });
  const answer = async (route, ...parts) =>
    JSON.parse((await webhook.call(route, reviewBody(route, ...parts))).body).response;
  return { ...webhook, answer };
}

test.each([
  [500, "MIMIR_CONTAINER_UNKNOWN", manyUnknownContainers],
  [1000, "MIMIR_FILE_UNKNOWN", manyStraySettings],
])("of %i problems the first forty are listed, and all are counted", async (count, code, build) => {
  const webhook = await webhookForBothDialects();
  expect((await webhook.answer("/mutate", build())).status.message.split("\n")).toEqual([
    `${count} problems:`,
    ...times(40, () => expect.stringContaining(code)),
    `...and ${count - 40} more. \`mimir lint\` lists them all.`,
  ]);
  expect((await webhook.call("/metrics")).body).toContain(`mimir_webhook_problems_total{code="${code}"} ${count}\n`);

  const [first, ...rest] = (await webhook.answer("/validate", build())).warnings;
  expect(first).toContain(`Fix the ${count} problems that follow.`);
  const { warnings } = await admit(build(), POLICY);
  expect(rest.at(-1)).toContain(`and ${count + warnings.length - (rest.length - 1)} more.`);
});

test.each(Object.entries(WORST_PODS))("%s: the answer and the log line are bounded", async (_, build) => {
  const [webhook, pod] = [await webhookForBothDialects(), await build()];
  for (const route of ["/mutate", "/validate"]) {
    const { uid, status, warnings = [], patch = "" } = await webhook.answer(route, pod);
    expect(uid).toBe("uid-1");
    expect(`${status?.message} ${warnings}`).not.toContain("MIMIR_INTERNAL");
    expect(status?.message.length ?? 0).toBeLessThan(50_000);
    expect(warnings.join("").length).toBeLessThanOrEqual(4096);
    expect(patch.length).toBeLessThan(5 * 2 ** 20);
  }
  expect(webhook.logs).toHaveLength(1);
  expect(JSON.stringify(webhook.logs).length).toBeLessThan(6000);
});

test("a pod with too many values to parse is refused, and its workload is only warned", async () => {
  const [webhook, pod] = [await webhookForBothDialects(), WORST_PODS["a million objects"]()];
  const message = expect.stringMatching(/^MIMIR_LIMIT spec: .* 100,000 JSON values\. Move/);
  expect(await webhook.answer("/mutate", pod)).toMatchObject({ allowed: false, status: { message } });
  expect(await webhook.answer("/validate", pod)).toMatchObject({ allowed: true, warnings: [message] });
});

test.each([
  [{ "mimir.norncorp.com/inject": "false" }, true],
  [{ "vault.hashicorp.com/agent-inject": "false" }, true],
  [{ "mimir.norncorp.com/inject": "false", "vault.hashicorp.com/agent-inject": "true" }, true],
  [{ "mimir.norncorp.com/inject": "true", "vault.hashicorp.com/agent-inject": "false" }, false],
  [{ "vault.hashicorp.com/agent-inject": "true", "other.example/inject": "false" }, false],
  [{ "mimir.norncorp.com/injekt": "true", "other.example/inject": "false" }, false],
  [{ "mimir.norncorp.com/inject": "true", copy: '{"mimir.norncorp.com/inject":"false"}' }, false],
])("a pod with too many values and the annotations %j is allowed: %s", async (annotations, allowed) => {
  const [webhook, pod] = [await webhookForBothDialects(), podWith({}, { imagePullSecrets: Array(100_000).fill({}) })];
  pod.metadata = { labels: { "mimir.norncorp.com/inject": "false" }, annotations };
  expect((await webhook.answer("/mutate", pod)).allowed).toBe(allowed);
});

test("a pod that is near two limits at once is refused", async () => {
  const [webhook, pod] = [await webhookForBothDialects(), WORST_PODS["95,000 labels"]()];
  expect((await webhook.answer("/mutate", pod)).allowed).toBe(true);
  pod.metadata.annotations = WORST_PODS["2,800 single files"]().metadata.annotations;
  expect((await webhook.answer("/mutate", pod)).status.message).toMatch(/^MIMIR_LIMIT metadata.annotations: .* 6,000 /);
});

test("a pod of several megabytes is refused only if it is large in other ways too", async () => {
  const [webhook, pod] = [await webhookForBothDialects(), WORST_PODS["7 MB of $$"]()];
  expect((await webhook.answer("/mutate", pod)).patchType).toBe("JSONPatch");
  pod.metadata.annotations = WORST_PODS["5,000 paths"]().metadata.annotations;
  expect((await webhook.answer("/mutate", pod)).status.message).toMatch(/^MIMIR_LIMIT .* 6,000 /);
});

test("managedFields do not count against a pod", async () => {
  const webhook = await webhookForBothDialects();
  expect(await webhook.answer("/mutate", WORST_PODS["3 MB of managedFields"]())).toMatchObject({
    patchType: "JSONPatch",
  });
});

test("a long name is cut in the refusal and in the log, and the remedy is still there", async () => {
  const webhook = await webhookForBothDialects();
  const pod = podWith({ ["x".repeat(100_000)]: "" });
  pod.metadata.name = "n".repeat(100_000);
  const { message } = (await webhook.answer("/mutate", pod)).status;
  expect(message).toMatch(/^MIMIR_ANNOTATION_UNKNOWN mimir.{1,600}: Mimir has no such annotation. Did you mean/);
  expect(JSON.stringify(webhook.logs).length).toBeLessThan(1000);
});

test("a namespace's backlog empties as it is answered, so its large pods are admitted without end", async () => {
  const webhook = await webhookForBothDialects();
  const body = Buffer.from(String(reviewBody("/mutate", vaultPod({}))).padEnd(7 * 2 ** 20));
  for (let sent = 0; sent < 11; sent++) expect((await webhook.call("/mutate", body)).body).toContain('"allowed":true');
});
