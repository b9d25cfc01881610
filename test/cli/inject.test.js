import fc from "fast-check";
import { expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { container, initOrder, injected, POLICY, planIn, podWith } from "../support/admission.js";
import { AWKWARD, mimirOn, podText, WAYS_TO_SAVE } from "./manifests.js";

const STORE = ["--store-address", POLICY.storeAddress];
const inject = (manifest, ...flags) => mimirOn({ "app.yaml": manifest }, ["inject", "-f", "app.yaml", ...flags]);
const injectJson = async (manifest, ...flags) => JSON.parse((await inject(manifest, "-o", "json", ...flags)).stdout);

const { metadata, spec } = podWith();
const template = { metadata, spec };

test("every kind of workload gets what the webhook gives its pods", async () => {
  const kinds = ["Deployment", "StatefulSet", "DaemonSet", "ReplicaSet", "ReplicationController", "Job", "Rollout"];
  const list = (pod) => ({
    kind: "List",
    items: [
      ...kinds.map((kind) => ({ kind, spec: { template: pod } })),
      { kind: "CronJob", spec: { jobTemplate: { spec: { template: pod } } } },
      { kind: "PodTemplate", template: pod },
      { kind: "PodList", items: [pod] },
      { kind: "Pod", ...pod },
    ],
  });
  const expected = list(await injected(template));
  expect(await injectJson(list(template), ...STORE)).toEqual(expected);
  expect(parse((await inject(list(template), ...STORE)).stdout)).toEqual(expected);
});

test.each(WAYS_TO_SAVE)("a manifest saved %s gives the same pod", async (_, save) => {
  const text = podText('mimir.norncorp.com/template-a: |\n  é {{ secret "secret/app" "key" }}\n  end');
  expect(await injectJson(save(text), ...STORE)).toEqual(await injected(parse(text)));
});

test("JSON objects in a row, from standard input, come out as YAML documents", async () => {
  const input = `${JSON.stringify({ kind: "Secret", data: { on: "yes" } }, null, "\t")}\n${JSON.stringify(podWith())}`;
  const { stdout } = await mimirOn({}, ["inject", "-f", "-", ...STORE], input);
  expect(stdout).toMatch(/^kind: Secret\ndata:\n {2}"on": "yes"\n---\n/);
  expect(parseAllDocuments(stdout)[1].toJS()).toEqual(await injected(podWith()));
});

test("values mean what they mean to kubectl, and an anchor spreads no mount to other containers", async () => {
  const { stdout } = await inject(AWKWARD, "-o", "json");
  const pod = JSON.parse(stdout);
  expect(stdout).toContain('"activeDeadlineSeconds": 9007199254740993');
  expect(pod.metadata.labels).toEqual({
    released: "2024-01-31",
    slot: "12:30",
    mode: "0444",
    stage: "e5",
    tier: "web",
  });
  expect(pod.spec).toMatchObject({ hostIPC: false, priority: 1000, terminationGracePeriodSeconds: 30 });
  expect(pod.spec.volumes.slice(0, 2).map(({ configMap }) => configMap.defaultMode)).toEqual([0o444, 0o440]);
  expect(pod.spec.containers.map(({ name, image, volumeMounts }) => [name, image, volumeMounts.length])).toEqual([
    ["app", "app:1", 2],
    ["worker", "app:1", 1],
    ["cron", "cron:1", 1],
  ]);
});

test("comments and spelling are kept, other objects stay byte for byte, and a second run changes nothing", async () => {
  const other = "---\n# theirs\nkind:   Secret\nstringData: &a {pin: '0123',   again: no}\ncopy: *a\n";
  const { stdout } = await inject(AWKWARD + other);
  expect(stdout).toMatch(/^# The shop's front end.*# never renamed.*9007199254740993.*defaultMode: 0444/s);
  expect(stdout.endsWith(other)).toBe(true);
  expect((await inject(stdout)).stdout).toBe(stdout);
  expect(await injectJson(stdout)).toEqual(await injectJson(AWKWARD + other));
});

test("any text survives the way through YAML", async () => {
  const unit = fc.constantFrom(..."ay01.e-_:#'\"\\ \t\n\r{[&*!|>%~\u0085\u2028\u007fé😀", "---", "<<", "null", "0o7");
  const texts = fc.sample(fc.string({ unit, maxLength: 8 }), { seed: 8, numRuns: 2000 });
  const pod = podWith(undefined, { containers: [{ name: "app", args: texts }] });
  const { stdout } = await inject(JSON.stringify(pod));
  expect(container(await injectJson(stdout), "app").args).toEqual(texts);
});

test("a changed annotation updates a pod that was injected before", async () => {
  const { stdout } = await inject(podText("mimir.norncorp.com/secrets: secret/app\nmimir.norncorp.com/mode: sidecar"));
  const pod = parse((await inject(stdout.replace("mode: sidecar", "mode: init"))).stdout);
  expect(initOrder(pod)).toEqual(["mimir-init"]);
  expect((await planIn(pod)).mode).toBe("init");
});

test("a pod may name any store until the flags say which are allowed", async () => {
  const pod = podWith({ secrets: "secret/app", "store-address": "https://other.example.test" });
  expect((await planIn(await injectJson(pod))).store).toEqual({ address: "https://other.example.test", allowed: [] });
  expect(await inject(pod, ...STORE)).toMatchObject({ code: 1, stderr: expect.stringContaining("STORE_NOT_ALLOWED") });
});

test("a pod with Vault's annotations is injected only when asked, as by the webhook", async () => {
  const annotations = { "vault.hashicorp.com/agent-inject": "true", "vault.hashicorp.com/role": "web" };
  const pod = { ...podWith(), metadata: { annotations } };
  const { stdout, stderr } = await inject(pod);
  expect(parse(stdout)).toEqual(pod);
  expect(stderr).toContain("Give --vault-annotations");
  expect(await injectJson(pod, "--vault-annotations", ...STORE)).toEqual(
    await injected(pod, { vaultAnnotations: true }),
  );
});

test("an exempt pod is left alone, with the reason", async () => {
  const pod = { ...podWith(), metadata: { ...metadata, labels: { "mimir.norncorp.com/exempt": "true" } } };
  const { stdout, stderr } = await inject(pod);
  expect(parse(stdout)).toEqual(pod);
  expect(stderr).toContain("Remove the label");
});

test.each([
  ["a refused pod", podText("mimir.norncorp.com/secret: a/b"), /app.yaml:20:5: error: .*Did you mean/],
  ["broken YAML", 'kind: Secret\ndata: {key: "hunter2}\n', /MIMIR_YAML app.yaml:\d+/],
])("%s after a good one leaves standard output empty", async (_, bad, message) => {
  const result = await inject(`${podText()}\n---\n${bad}`);
  expect(result).toEqual({ code: 1, stdout: "", stderr: expect.stringMatching(message) });
  expect(result.stderr).not.toContain("hunter2");
});
