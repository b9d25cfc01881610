import { expect, test } from "vitest";
import * as yaml from "yaml";
import { lint as lintManifests } from "../../cli/lint/lint.ts";
import { DEFAULT_POLICY } from "../../webhook/policy.ts";
import { podWith } from "../support/admission.js";
import { vaultPod } from "../support/vault-pods.js";
import { mimirOn } from "./manifests.js";

const HASH = "7g5k2m9tbf";

async function lint(...items) {
  const { code, stdout } = await mimirOn({ "all.yaml": { kind: "List", items } }, ["lint", "-f", ".", "-o", "json"]);
  const { findings } = JSON.parse(stdout);
  return { code, findings, found: findings.map(({ severity, code }) => `${severity} ${code}`) };
}

const object = (kind, name, rest) => ({ kind, metadata: { name }, ...rest });
const named = (name, pod) => ({ ...pod, metadata: { ...pod.metadata, name } });
const templates = (name, data = { "app.conf.tmpl": "text" }) => object("ConfigMap", name, { data });
const pod = (name, configMap = "files") => named(name, podWith({ templates: configMap }));
const plainPod = (name, spec) => object("Pod", name, { spec: { containers: [{ name: "app" }], ...spec } });
const mounting = (name) => plainPod("nginx", { volumes: [{ name: "own", configMap: { name } }] });
const projecting = (name) =>
  plainPod("nginx", { volumes: [{ name: "own", projected: { sources: [{ configMap: { name } }] } }] });

test.for([
  ["a prefix", "prod-web", "prod-files"],
  ["a prefix with no hyphen", "prodweb", "prodfiles"],
  ["a suffix", "web-v2", "files-v2"],
  ["a hash", "web", `files-${HASH}`],
  ["all three", "eu-prod-web-v2", `eu-prod-files-v2-${HASH}`],
  ["a prefix that holds its name", "files-web", "files-files"],
])("a ConfigMap of templates that was given %s is an error, with the remedy", async ([, podName, name]) => {
  const { code, findings } = await lint(pod(podName), templates("my-files-too"), templates(name));
  expect(code).toBe(1);
  expect(findings).toMatchObject([
    {
      code: "MIMIR_NAME_STALE",
      place: "mimir.norncorp.com/templates",
      reason: `The manifests have no ConfigMap files, but they have ${name}.`,
      remedy: expect.stringContaining("manifests/kustomize"),
    },
  ]);
});

test.for([
  ["nothing is like it", [templates("other")]],
  ["a longer name has a prefix that the pod lacks", [templates("nginx-files")]],
  ["a longer name ends in a word and not a hash", [templates("files-production")]],
  ["a longer name holds no template", [templates("prod-files", { "nginx.conf": "" })]],
  ["a longer name is another pod's", [templates("prod-files"), pod("api", "prod-files")]],
  ["a longer name holds another program's templates", [templates("prod-files"), mounting("prod-files")]],
  ["such a program has it in a projected volume", [templates("prod-files"), projecting("prod-files")]],
  ["a longer name is a Secret's", [object("Secret", "prod-files")]],
  [
    "a longer name is in another namespace",
    [{ ...templates(""), metadata: { name: "prod-files", namespace: "other" } }],
  ],
])("a ConfigMap that is kept elsewhere is only said to be unchecked when %s", async ([, others]) => {
  expect(await lint(pod("prod-web"), ...others)).toMatchObject({
    code: 0,
    found: ["warning MIMIR_TEMPLATES_UNCHECKED"],
  });
});

test("a renamed ConfigMap that calls the store is an error, even if a pod mounts it too", async () => {
  const configMap = templates("prod-files", { "a.tmpl": '{{ secret "a/b" "key" }}' });
  expect((await lint(pod("prod-web"), configMap, mounting("prod-files"))).found).toEqual(["error MIMIR_NAME_STALE"]);
});

test("the warning of unchecked templates mentions a longer name, in case it is the one", async () => {
  const { findings } = await lint(pod("web"), templates("prod-files"));
  expect(findings).toMatchObject([{ severity: "warning", remedy: expect.stringContaining("unless prod-files is") }]);
});

test("a longer name is no problem beside the right one", async () => {
  expect((await lint(pod("prod-web"), templates("files"), templates("prod-files"))).found).toEqual([]);
});

test.for([
  ["vault.hashicorp.com/", "tls-secret", `prod-ca-${HASH}`, "error"],
  ["openbao.org/", "agent-extra-secret", "prod-ca", "warning"],
])("%s%s is reported when its Secret became %s", async ([prefix, key, name, severity]) => {
  const referrer = named("prod-web", vaultPod({ [key]: "ca", "agent-inject-secret-a": "a/b" }, {}, prefix));
  expect((await lint(referrer, object("Secret", name))).found).toEqual([`${severity} MIMIR_NAME_STALE`]);
  expect((await lint(referrer, object("Secret", "other-ca"))).found).toEqual([]);
});

test("a generated Secret is reported although the app mounts it by its new name", async () => {
  const volumes = [{ name: "ca", secret: { secretName: `ca-${HASH}` } }];
  const referrer = vaultPod({ "tls-secret": "ca", "agent-inject-secret-a": "a/b" }, { volumes });
  expect((await lint(referrer, object("Secret", `ca-${HASH}`))).found).toEqual(["error MIMIR_NAME_STALE"]);
});

test("a generated ConfigMap is reported although another pod's annotation was corrected", async () => {
  const { found } = await lint(pod("web"), pod("api", `files-${HASH}`), templates(`files-${HASH}`));
  expect(found).toEqual(["error MIMIR_NAME_STALE"]);
});

test("a MimirSecret's account and workloads are reported, each against its own kind", async () => {
  const restart = ["Deployment", "StatefulSet"].map((kind) => ({ kind, name: "web" }));
  const resource = object("MimirSecret", "prod-db", { spec: { serviceAccountName: "app", restart } });
  const { findings } = await lint(resource, object("ServiceAccount", "prod-app"), object("Deployment", "prod-web"));
  expect(findings.map(({ place }) => place)).toEqual(["spec.serviceAccountName", "spec.restart.0.name"]);
});

test("names that only end in the same letter are not taken for a suffix", async () => {
  const resource = object("MimirSecret", "creds", { spec: { serviceAccountName: "app" } });
  expect((await lint(resource, object("ServiceAccount", "apps"))).found).toEqual([]);
});

test("a renamed SecretProviderClass is reported", async () => {
  const volumes = [{ name: "db", csi: { volumeAttributes: { secretProviderClass: "db" } } }];
  const { found } = await lint(plainPod("prod-web", { volumes }), object("SecretProviderClass", "prod-db"));
  expect(found).toEqual(["warning MIMIR_NAME_STALE"]);
});

test("a Secret that took its renamed MimirSecret's name is reported, until target.name is set", async () => {
  const reader = plainPod("prod-web", { containers: [{ name: "app", envFrom: [{ secretRef: { name: "db" } }] }] });
  const { findings } = await lint(reader, object("MimirSecret", "prod-db"));
  expect(findings).toMatchObject([{ remedy: "If that is the one, set its target.name to db." }]);
  expect((await lint(reader, object("MimirSecret", "prod-db", { spec: { target: { name: "db" } } }))).found).toEqual(
    [],
  );
});

test("fields of the wrong type are passed over", async () => {
  const resource = object("MimirSecret", 7, {
    spec: { serviceAccountName: [], restart: [null, "web", { name: "a" }] },
  });
  expect(await lint(resource, plainPod("web", { volumes: { a: 1 } }))).toMatchObject({ code: 0, found: [] });
});

test.for([
  ["names of their own", (name, at) => ({ name: `${name}-${at}`, namespace: "shop" })],
  ["the same names in many namespaces", (name, at) => ({ name, namespace: `shop-${at}` })],
])("twice as many apps with %s are only twice the work", async ([, metadataOf]) => {
  async function readsFor(count) {
    let reads = 0;
    const counting = {
      get(target, key) {
        reads++;
        return target[key];
      },
    };
    const value = Array.from({ length: count }, (_, at) => {
      const app = pod("web", metadataOf("files", at).name);
      return [
        { ...app, metadata: { ...app.metadata, ...metadataOf("web", at) } },
        { ...templates(""), metadata: new Proxy(metadataOf("files", at), counting) },
      ];
    });
    const manifest = {
      value,
      yaml,
      document: new yaml.Document(),
      source: { file: "all.yaml" },
      locate: () => ({ file: "all.yaml", line: 1 }),
    };
    const policy = { ...DEFAULT_POLICY, storeAddress: "https://store.example", agentImage: "mimir" };
    expect((await lintManifests({ manifests: [manifest], unreadable: [] }, policy)).findings).toEqual([]);
    return reads;
  }
  expect(await readsFor(40)).toBe(2 * (await readsFor(20)));
});
