import { expect, test } from "vitest";
import { applied, initOrder, podWith } from "../support/admission.js";
import { reviewRequest, runningWebhook } from "./running-webhook.js";

test("a review gets its uid back, with a JSON Patch that applies", async () => {
  const response = await (await runningWebhook()).review("/mutate", "Pod", podWith());
  expect(response).toEqual({ uid: "uid-1", allowed: true, patchType: "JSONPatch", patch: expect.any(String) });
  const patch = JSON.parse(Buffer.from(response.patch, "base64").toString());
  expect(initOrder(applied(podWith(), patch))).toEqual(["mimir-init", "mimir-agent"]);
});

test("a refusal lists every problem in one message, and the log holds nothing from the pod", async () => {
  const webhook = await runningWebhook();
  const pod = podWith({ "template-t": "password=canary {{ end }}", perms: "canary" });
  const { allowed, status, patch } = await webhook.review("/mutate", "Pod", pod);
  expect([allowed, status.code, patch]).toEqual([false, 400, undefined]);
  expect(status.message).toMatch(
    /^2 problems:\nMIMIR_VALUE_INVALID .*perms.*\nMIMIR_TEMPLATE_SYNTAX .*template-t:1:\d+/,
  );
  expect(webhook.logs).toMatchObject([{ message: "pod refused", namespace: "apps", pod: "web" }]);
  expect(JSON.stringify(webhook.logs)).not.toContain("canary");
});

test.each([
  ["an update of a pod that missed injection", "Pod", { operation: "UPDATE" }],
  ["a deletion", "Pod", { operation: "DELETE", object: null }],
  ["an ephemeral container", "Pod", { operation: "UPDATE", subResource: "ephemeralcontainers" }],
  ["the creation of a subresource", "Pod", { subResource: "binding" }],
  ["another kind", "Deployment", {}],
])("%s passes unchanged", async (_, kind, extra) => {
  expect(await (await runningWebhook()).review("/mutate", kind, podWith(), extra)).toEqual({
    uid: "uid-1",
    allowed: true,
  });
});

test("a body that is no AdmissionReview gets 400, one over 7 MiB gets 413, and the server goes on", async () => {
  const webhook = await runningWebhook();
  const review = reviewRequest("Pod", podWith());
  const others = [
    null,
    [],
    "canary",
    {},
    { ...review, apiVersion: "admission.k8s.io/v1beta1" },
    { ...review, request: { uid: 1 } },
  ];
  for (const body of [...others, Buffer.from('{"canary'), Buffer.from(""), Buffer.from([0xff, 0])]) {
    const reply = await webhook.call("/mutate", body);
    expect(reply).toMatchObject({ status: 400, body: expect.stringContaining("MIMIR_NOT_A_REVIEW") });
    expect(reply.body).not.toContain("canary");
  }
  const ofSize = (bytes) => Buffer.from(JSON.stringify(review).padEnd(bytes));
  expect(await webhook.call("/mutate", ofSize(7 * 2 ** 20 + 1))).toMatchObject({
    status: 413,
    body: expect.stringContaining("over 7 MiB"),
  });
  expect((await webhook.call("/mutate", ofSize(7 * 2 ** 20))).status).toBe(200);
});

test("a pod with a key named __proto__, or nested without end, is injected like any other", async () => {
  const webhook = await runningWebhook();
  const strange = `"__proto__":{"polluted":1},"deep":${"[".repeat(50_000)}${"]".repeat(50_000)},"containers"`;
  const { body } = await webhook.call(
    "/mutate",
    Buffer.from(JSON.stringify(reviewRequest("Pod", podWith())).replace('"containers"', strange)),
  );
  expect(JSON.parse(body).response).toMatchObject({ allowed: true, patchType: "JSONPatch" });
  expect({}.polluted).toBeUndefined();
});
