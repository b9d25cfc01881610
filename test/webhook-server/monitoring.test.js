import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { createAuthority, issueServerCertificate, selfSignedServer } from "../../certs/issue.ts";
import { validityOf } from "../../certs/validity.ts";
import { reviewRequest, runningWebhook } from "./running-webhook.js";

const pod = (annotations) => ({ metadata: { annotations }, spec: { containers: [{ name: "app" }] } });
const OPTED_IN = pod({ "mimir.norncorp.com/inject": "true" });

test("metrics count each outcome and problem, and hold nothing from a pod", async () => {
  const { review, call } = await runningWebhook();
  const broken = pod({ "mimir.norncorp.com/inject": "canary" });
  for (const each of [OPTED_IN, OPTED_IN, broken]) await review("/mutate", "Pod", each);
  await review("/validate", "Job", { spec: { template: broken } });
  await call("/mutate", "canary");
  const { body } = await call("/metrics");
  expect(body.split("\n")).toEqual(
    expect.arrayContaining([
      'mimir_webhook_admissions_total{route="mutate",outcome="injected"} 2',
      'mimir_webhook_admissions_total{route="mutate",outcome="refused"} 1',
      'mimir_webhook_admissions_total{route="mutate",outcome="skipped"} 0',
      'mimir_webhook_admissions_total{route="validate",outcome="warned"} 1',
      'mimir_webhook_admission_duration_seconds_count{route="mutate"} 3',
      'mimir_webhook_problems_total{code="MIMIR_VALUE_INVALID"} 1',
      "mimir_webhook_bad_requests_total 1",
    ]),
  );
  expect(body).not.toContain("canary");
});

test("the docs describe every metric, and no other", async () => {
  const { body } = await (await runningWebhook()).call("/metrics");
  const names = (text, pattern) => [...text.matchAll(pattern)].map(([, name]) => name).sort();
  expect(names(readFileSync("docs/webhook.md", "utf8"), /^\| `(mimir_\w+)`/gm)).toEqual(
    names(body, /^# TYPE (mimir_\w+)/gm),
  );
});

test("a metrics port takes /metrics off the TLS port, and admits nothing", async () => {
  const { call, metricsPort } = await runningWebhook({ metricsAddress: { host: "127.0.0.1", port: 0 } });
  const plain = (path, options) => fetch(`http://127.0.0.1:${metricsPort}${path}`, options);
  expect(await (await plain("/metrics")).text()).toContain("mimir_webhook_admissions_total");
  expect((await plain("/healthz")).status).toBe(200);
  expect((await plain("/mutate", { method: "POST" })).status).toBe(404);
  expect((await call("/metrics")).status).toBe(404);
});

test("a renewed certificate is served at once, and its expiry is reported", async () => {
  const { call, certificates } = await runningWebhook();
  const { caCert, ...pair } = await selfSignedServer(["127.0.0.1"]);
  certificates.replace(pair);
  const { body } = await call("/metrics", undefined, { ca: caCert });
  expect(body).toContain(`certificate_expiry_timestamp_seconds ${validityOf(pair.cert).notAfter / 1000}\n`);
});

test("a replica with an expired certificate is alive, but not ready", async () => {
  const { call, certificates } = await runningWebhook();
  expect((await call("/readyz")).status).toBe(200);
  const past = { notBefore: Date.UTC(2020, 0), notAfter: Date.UTC(2021, 0) };
  certificates.replace(await issueServerCertificate(await createAuthority(past), ["127.0.0.1"], past));
  // The kubelet's probes check no certificate.
  const probe = (path) => call(path, undefined, { rejectUnauthorized: false });
  expect(await probe("/readyz")).toMatchObject({ status: 503, body: expect.stringContaining("expired") });
  expect((await probe("/healthz")).status).toBe(200);
});

test("a stopping replica still injects, is not ready, and sends its clients elsewhere", async () => {
  const { call, drain } = await runningWebhook();
  const mutate = () => call("/mutate", reviewRequest("Pod", OPTED_IN));
  expect((await mutate()).headers.connection).toBe("keep-alive");
  drain();
  const { headers, body } = await mutate();
  expect([headers.connection, JSON.parse(body).response.patchType]).toEqual(["close", "JSONPatch"]);
  expect((await call("/readyz")).status).toBe(503);
});
