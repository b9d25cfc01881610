import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { CERTIFICATE_DEFAULTS } from "../../cli/flags/certificate-flags.ts";
import { webhookCommand } from "../../cli/servers/webhook.ts";
import { DEFAULT_POLICY, OLDEST_KUBERNETES_MINOR } from "../../webhook/policy.ts";

const read = (file) => readFileSync(file, "utf8");
const values = parse(read("manifests/chart/values.yaml"));
const plain = parseAllDocuments(read("manifests/plain/mimir.yaml")).map((document) => document.toJS());
const only = (wanted) => plain.find(({ kind }) => kind === wanted);

const isBranch = (value) => typeof value === "object" && !Array.isArray(value) && Object.keys(value).length > 0;
const leaves = (tree, prefix = "") =>
  Object.entries(tree).flatMap(([key, value]) =>
    isBranch(value) ? leaves(value, `${prefix}${key}.`) : [[prefix + key, value]],
  );

test("the chart's defaults are the command's", () => {
  const { requests, limits } = values.agent.resources;
  expect(DEFAULT_POLICY).toMatchObject({
    agentImage: `${values.image.repository}:${values.image.tag}`,
    authPath: values.store.authPath,
    seccompProfile: values.agent.seccompProfile,
    fileKeyRef: values.agent.fileKeyRef,
    agentEvents: values.agent.events,
    agentResources: {
      "cpu-request": requests.cpu,
      "cpu-limit": limits.cpu,
      "memory-request": requests.memory,
      "memory-limit": limits.memory,
    },
  });
  expect({ ...values.certificate.managed, service: only("Service").metadata.name }).toEqual(CERTIFICATE_DEFAULTS);
});

test("the chart has the package's version, and asks for a Kubernetes that the webhook accepts", () => {
  const { version } = JSON.parse(read("package.json"));
  const kubeVersion = `>=1.${OLDEST_KUBERNETES_MINOR}.0-0`;
  expect(parse(read("manifests/chart/Chart.yaml"))).toMatchObject({ version, appVersion: version, kubeVersion });
});

test("every setting that the chart can make is one that the webhook reads", () => {
  const template = read("manifests/chart/templates/_settings.tpl");
  const optional = [...template.matchAll(/"([A-Z][A-Z_]+)" /g)].map(([, name]) => `MIMIR_${name}`);
  const usual = only("Deployment").spec.template.spec.containers[0].env.map(({ name }) => name);
  expect(optional).toContain("MIMIR_TLS_KEY");
  const known = webhookCommand().options.map(({ envVar }) => envVar);
  expect([...optional, ...usual].filter((name) => !known.includes(name))).toEqual([]);
});

test("the docs list every value with its default, and no other", () => {
  const rows = [...read("docs/chart.md").matchAll(/^\| `([\w.]+)` +\| (?:`(.+?)`)? *\|/gm)];
  const shown = (value) => (typeof value === "string" ? value : JSON.stringify(value).replace(/^(\[\]|\{\})$/, ""));
  expect(rows.map(([, name, text = ""]) => [name, text])).toEqual(
    leaves(values).map(([name, value]) => [name, shown(value)]),
  );
});

test("the webhook fails closed, asks to be called again, and leaves the caBundle to its owner", () => {
  const [mutating] = only("MutatingWebhookConfiguration").webhooks;
  const [validating] = only("ValidatingWebhookConfiguration").webhooks;
  expect(mutating).toMatchObject({ failurePolicy: "Fail", reinvocationPolicy: "IfNeeded" });
  expect(validating.failurePolicy).toBe("Ignore");
  expect([mutating.clientConfig.caBundle, validating.clientConfig.caBundle]).toEqual([undefined, undefined]);
});

test("the webhook's own pods run only on Linux, and never need the webhook", () => {
  const { metadata, spec } = only("Deployment").spec.template;
  expect(spec.nodeSelector).toEqual({ "kubernetes.io/os": "linux" });
  const [{ key, operator, values }] = only("MutatingWebhookConfiguration").webhooks[0].objectSelector.matchExpressions;
  expect([operator, values]).toEqual(["NotIn", [metadata.labels[key]]]);
});
