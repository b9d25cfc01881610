import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { scratch } from "../support/scratch.js";
import { attempt, run } from "./support/commands.js";

async function rendered(kind) {
  const input = {
    store: { address: "https://store.example" },
    metrics: { alerts: { enabled: true }, agents: { podMonitor: true } },
  };
  const documents = parseAllDocuments(
    await run("helm", ["template", "mimir", "manifests/chart", "--values=-"], { input }),
  );
  return documents.map((document) => document.toJS()).find((object) => object?.kind === kind);
}

const file = (healthy, expiresIn) => ({
  'mimir_agent_file_healthy{file="f"}': healthy,
  'mimir_agent_file_expires_in_seconds{file="f"}': expiresIn,
});

test.for([
  ["a healthy file on a short lease", file(1, 5), []],
  ["a failing file with time left", file(0, 7200), ["MimirFileFailing"]],
  ["a failing file whose credential is ending", file(0, 60), ["MimirFileFailing", "MimirCredentialAtRisk"]],
  ["an expired credential", file(0, 0), ["MimirFileFailing", "MimirCredentialExpired"]],
  ["a pod with no agent", { 'mimir_webhook_pods_without_agent{namespace="a"}': 1 }, ["MimirPodsWithoutAgent"]],
  ["a certificate with a week left", { mimir_webhook_certificate_expiry_timestamp_seconds: 604_800 }, []],
  [
    "a certificate with an hour left",
    { mimir_webhook_certificate_expiry_timestamp_seconds: 3600 },
    ["MimirWebhookCertificateEnding"],
  ],
])("Prometheus raises the chart's alerts rightly for %s", async ([, series, alerts]) => {
  const cwd = scratch({ "rules.json": JSON.stringify((await rendered("PrometheusRule")).spec) });
  const exp_samples = alerts.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 }));
  const check = {
    interval: "1m",
    input_series: Object.entries(series).map(([name, value]) => ({ series: name, values: `${value}+0x30` })),
    promql_expr_test: [{ expr: 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: "20m", exp_samples }],
  };
  writeFileSync(join(cwd, "test.json"), JSON.stringify({ rule_files: ["rules.json"], tests: [check] }));
  expect(await attempt(process.env.PROMTOOL, ["test", "rules", "test.json"], { cwd })).toMatchObject({
    code: 0,
    stderr: "",
  });
});

test("the PodMonitor scrapes the port that the agent names", async () => {
  expect((await rendered("PodMonitor")).spec.podMetricsEndpoints).toEqual([{ port: "mimir-metrics", interval: "30s" }]);
});
