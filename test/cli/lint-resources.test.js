import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { ROOT } from "../support/scratch.js";
import { mimirOn, podText } from "./manifests.js";

async function lint(text, ...flags) {
  const { code, stdout } = await mimirOn({ text }, ["lint", "-f", "text", "-o", "json", "--strict", ...flags]);
  const report = JSON.parse(stdout);
  return { code, found: report.findings.map(({ line, severity, code }) => `${line} ${severity} ${code}`), ...report };
}

const indented = (lines, spaces) => lines.replace(/^/gm, " ".repeat(spaces));

/** Its `spec` starts on line 5. */
const mimirSecret = (spec) =>
  `apiVersion: mimir.norncorp.com/v1alpha1\nkind: MimirSecret\nmetadata: {name: app}\nspec:\n${indented(spec, 2)}\n`;

/** Its `parameters` start on line 7. */
const providerClass = (parameters) => `apiVersion: secrets-store.csi.x-k8s.io/v1
kind: SecretProviderClass
metadata: {name: app}
spec:
  provider: mimir
  parameters:
${indented(parameters, 4)}
`;

const OBJECTS = "objects: |\n  - {objectName: a, secretPath: secret/app}";

const mountingPod = (account, attributes = "") => `---
kind: Pod
metadata: {name: ${account}}
spec:
  serviceAccountName: ${account}
  containers: [{name: app}]
  volumes: [{name: files, csi: {volumeAttributes: {secretProviderClass: app, ${attributes}}}}]
`;

test("the examples pass, and their resources are counted", async () => {
  const { code, stdout, stderr } = await mimirOn({}, ["lint", "--strict", "-f", join(ROOT, "examples")]);
  expect([code, /: (error|warning):/.test(stdout), stderr]).toEqual([
    0,
    false,
    expect.stringContaining("and 4 resources: 0"),
  ]);
});

describe("a MimirSecret", () => {
  test.each([
    [
      "a broken template",
      "target:\n  templates:\n    a.conf: |\n      fine\n      {{ secrt }",
      "9 error MIMIR_TEMPLATE_",
    ],
    ["a misspelt field", "mimirPath: a/b\nrefreshIntervall: 1h", "6 error MIMIR_FIELD_UNKNOWN"],
    ["a misspelt path field", "mimirpath: a/b", "5 error MIMIR_FIELD_UNKNOWN"],
    ["a number for text", "mimirPath: a/b\nparameters:\n  version: 2", "7 error MIMIR_VALUE_INVALID"],
    ["a key with no value", "mimirPath: a/b\ntarget:\n  data:\n    key:", "8 error MIMIR_VALUE_INVALID"],
    ["a list for a map", "mimirPath: a/b\ntarget: [a]", "6 error MIMIR_VALUE_INVALID"],
    ["an interval with no unit", 'mimirPath: a/b\nrefreshInterval: "60"', "6 error MIMIR_VALUE_INVALID"],
    ["an interval that is too short", "mimirPath: a/b\nrefreshInterval: 1ms", "6 error MIMIR_VALUE_INVALID"],
    ["a kind that cannot be rolled", "mimirPath: a/b\nrestart:\n  - kind: Job\n    name: a", "7 error MIMIR_VALUE_"],
    ["no path", "role: app", "4 error MIMIR_VALUE_INVALID"],
    ["a path that climbs", "mimirPath: a/../b", "5 error MIMIR_PATH_INVALID"],
    ["a refused type", "mimirPath: a/b\ntarget: {type: bootstrap.kubernetes.io/token}", "6 error MIMIR_VALUE_INVALID"],
  ])("with %s is reported once, at its line", async (_, spec, finding) => {
    expect(await lint(mimirSecret(spec))).toMatchObject({ code: 1, found: [expect.stringContaining(finding)] });
  });

  test.each([
    ["v1alpha1", "v1", "1"],
    ["norncorp.com", "norncorp.io", "1"],
    ["mimir.norncorp.com/v1alpha1", "v1", "1"],
    ["MimirSecret", "MimirSecrets", "2"],
  ])("with another word for %s is reported", async (right, wrong, line) => {
    const { found } = await lint(mimirSecret("mimirPath: a/b").replace(right, wrong));
    expect(found).toEqual([`${line} error MIMIR_VALUE_INVALID`]);
  });

  test("has all of its broken templates reported, beside a wrong field", async () => {
    const { findings } = await lint(mimirSecret('rol: a\ntarget:\n  templates:\n    a: "{{ x }}"\n    b: "{{ y }}"'));
    expect(findings.map(({ line }) => line)).toEqual([5, 8, 9]);
  });

  test("may name any store until the flags say which are allowed", async () => {
    const text = mimirSecret("mimirPath: a/b\nstore:\n  address: https://other.test");
    expect((await lint(text)).found).toEqual([]);
    expect((await lint(text, "--store-address", "https://bao.test")).found).toEqual([
      "7 error MIMIR_STORE_NOT_ALLOWED",
    ]);
  });

  test("has a CRD that uses only the keywords that lint checks", () => {
    const keywordsOf = ({ properties = {}, additionalProperties, items, ...own }) => [
      ...Object.keys(own),
      ...[...Object.values(properties), additionalProperties, items].filter(Boolean).flatMap(keywordsOf),
    ];
    const crd = parse(readFileSync(join(ROOT, "manifests/chart/files/mimirsecrets.yaml"), "utf8"));
    const checked = /^(type|required|enum|pattern|(min|max)Length|max(Items|Properties)|x-kubernetes-list-.*)$/;
    const others = keywordsOf(crd.spec.versions[0].schema.openAPIV3Schema.properties.spec).filter(
      (each) => !checked.test(each),
    );
    // The operator's own rules repeat the CEL ones.
    expect(new Set(others)).toEqual(new Set(["description", "default", "x-kubernetes-validations"]));
  });
});

describe("a SecretProviderClass", () => {
  test.each([
    ["a misspelt parameter", `${OBJECTS}\nrolName: a`, "9 error MIMIR_VALUE_INVALID"],
    ["a parameter that is ignored", `${OBJECTS}\nvaultCACertPath: /ca`, "9 warning MIMIR_PARAMETER_IGNORED"],
    ["an unquoted boolean", `${OBJECTS}\nvaultSkipTLSVerify: true`, "9 error MIMIR_VALUE_INVALID"],
    ["objects that are not text", "objects:\n  - {objectName: a}", "7 error MIMIR_VALUE_INVALID"],
    ["no objects", "roleName: a", "6 error MIMIR_VALUE_INVALID"],
    ["broken YAML", `${OBJECTS}\n  - a: b: c`, "9 error MIMIR_YAML"],
    ["a misspelt field", `${OBJECTS}\n  - {objectName: b, secretPth: a/b}`, "9 error MIMIR_VALUE_INVALID"],
    ["one name twice", `${OBJECTS}\n  - secretPath: a/b\n    objectName: a`, "10 error MIMIR_PATH_INVALID"],
    [
      "a broken template",
      `${OBJECTS}\n  - objectName: b\n    template: |\n      fine\n      {{ secrt }}`,
      "12 error MIMIR_TEMPLATE_FUNCTION",
    ],
  ])("with %s is reported at its line", async (_, parameters, finding) => {
    expect(await lint(providerClass(parameters))).toMatchObject({ code: 1, found: [finding] });
  });

  test("that copies a file that it does not have into a Secret is reported", async () => {
    const text = `${providerClass(OBJECTS)}  secretObjects:\n    - data: [{objectName: a}, {objectName: b}]\n`;
    expect((await lint(text)).found).toEqual(["10 warning MIMIR_FILE_UNKNOWN"]);
  });

  test("of another provider is left alone", async () => {
    expect((await lint(providerClass("rolName: a").replace("mimir", "vault"))).found).toEqual([]);
  });

  test("has a pod's overrides checked where they stand", async () => {
    const { findings } = await lint(providerClass(OBJECTS) + mountingPod("web", "refreshInterval: soon"));
    expect(findings).toMatchObject([{ object: "Pod/web", line: 15, place: "refreshInterval" }]);
  });
});

describe("what the cluster accepts passes:", () => {
  test("kinds of the same names in another API group", async () => {
    const text = `${mimirSecret("tenant: a")}---\n${providerClass("tenant: a")}`;
    expect((await lint(text.replace(/(?<=apiVersion: ).*/g, "example.test/v1"))).found).toEqual([]);
  });

  test("a parameter that Helm left with no value", async () => {
    const secret = mimirSecret("mimirPath: a/b\nparameters:\n  ttl:");
    expect((await lint(`${secret}---\n${providerClass(`${OBJECTS}\nmimirNamespace:`)}`)).found).toEqual([]);
  });

  test.each(["patches: [{path: ./part.yaml}]", "patchesStrategicMerge: [part.yaml]"])(
    "a part of a resource that a kustomization names in %s",
    async (patches) => {
      const part = `${mimirSecret("role: prod")}---\n${providerClass("roleName: prod")}`;
      const files = { "prod/kustomization.yaml": patches, "prod/part.yaml": part, "part.yaml": part };
      const { stdout } = await mimirOn(files, ["lint", "--strict", "."]);
      expect(stdout.match(/^[^:]+/gm)).toEqual(["part.yaml", "part.yaml"]);
    },
  );
});

test("a resource's template that reaches for a file or a variable is reported", async () => {
  const calls = ['file "/a"', 'writeToFile "/a" "" "" "0400" "b"', 'env "A"', 'mustEnv "A"', 'envOrDefault "A" "b"'];
  const template = calls.map((call) => `{{ ${call} }}`).join("\n");
  const secret = mimirSecret(`target:\n  templates:\n    a: |\n${indented(template, 6)}`);
  const volume = providerClass(`objects: |\n  - objectName: a\n    template: |\n${indented(template, 6)}`);
  const { found } = await lint(`${secret}---\n${volume}`);
  expect(found).toEqual([8, 9, 10, 11, 23, 24, 25, 26].map((line) => `${line} warning MIMIR_TEMPLATE_FUNCTION`));
});

describe("the policy", () => {
  async function rulesFor(text) {
    const { policies } = await lint(text, "--policy", "--kv-mounts", "secret=2");
    return policies.flatMap(({ role, rules }) =>
      rules.map(({ path, capabilities }) => `${role} ${path} ${capabilities}`),
    );
  }

  test("of a MimirSecret covers its path, its templates and the revocation of its leases", async () => {
    const spec = `mimirPath: database/creds/app\nrole: web\ntarget:\n  data: {a: b}\n  templates: {c: '{{ secret "secret/x" "y" }}'}`;
    expect(await rulesFor(mimirSecret(spec))).toEqual([
      "web database/creds/app read",
      "web secret/data/x read",
      "web sys/leases/revoke/database/creds/app/* update",
    ]);
  });

  test("of a class goes to the account of each pod that mounts it", async () => {
    const text = providerClass(`${OBJECTS}\n  - {objectName: b, secretPath: v1/transit/sign/k, method: POST}`);
    expect(await rulesFor(text + mountingPod("web") + mountingPod("api", "roleName: other"))).toEqual([
      "other secret/data/app read",
      "other transit/sign/k update",
      "web secret/data/app read",
      "web transit/sign/k update",
    ]);
  });

  test("of a class whose role cannot be known says so", async () => {
    expect((await lint(providerClass(OBJECTS), "--policy")).found).toEqual(["6 warning MIMIR_POLICY_INCOMPLETE"]);
  });
});

describe("a path", () => {
  const json = JSON.stringify;
  const call = (path) => json(`{{ secret ${json(path)} "key" }}`);
  const vaultPod = (line) =>
    podText(`vault.hashicorp.com/${line}\nvault.hashicorp.com/role: a`).replace(
      /mimir.*inject/,
      "vault.hashicorp.com/agent-inject",
    );

  /** A document for each place where a path can stand, with the path on one line. */
  const everywhere = (path) =>
    [
      podText(`mimir.norncorp.com/secrets: |\n  secret/fine\n  P=${path}`),
      podText("mimir.norncorp.com/role: a", `      env: [{name: A, value: ${json(`mimir:${path}#key`)}}]\n`),
      podText(`mimir.norncorp.com/template-a: ${call(path)}`),
      podText(`mimir.norncorp.com/engine-a: handlebars\nmimir.norncorp.com/template-a: ${call(path)}`),
      `kind: ConfigMap\ndata:\n  a.tmpl: ${call(path)}\n`,
      vaultPod(`agent-inject-secret-a: ${json(path)}`),
      vaultPod(`agent-inject-template-a: ${call(path)}`),
      mimirSecret(`mimirPath: ${json(path)}`),
      mimirSecret(`target:\n  templates:\n    a: ${call(path)}`),
      providerClass(`objects: |\n  - objectName: a\n    template: ${call(path)}`),
      // The provider itself drops a leading v1/, as Vault's does.
      ...(path.startsWith("v1/")
        ? []
        : [providerClass(`objects: |\n  - objectName: a\n    secretPath: ${json(path)}`)]),
    ].join("---\n");

  test.each([
    ["a/b c/d", "one path"],
    ["a/b;c/d", "one path"],
    ["secret/app/*", "wildcard"],
    ["secret/+/db", "wildcard"],
    ["https://vault.example.test:8200/v1/secret/app", "is a URL"],
    ["vault.example.test:8200/secret/app", "is a URL"],
    ["https://vault.example.test/ui/vault/secrets/secret/show/app", "web interface"],
    ["v1/secret/data/app", "v1/"],
    ["secret/${STAGE}/app", "placeholder"],
    ["secret/$STAGE/app", "placeholder"],
    ["secret/{{ .Values.stage }}/app", "placeholder"],
    ["secret/<team>/app", "placeholder"],
    ["vault:secret/app", "prefix"],
    ["/mnt/secrets/db/password", "where a file appears"],
    ["vault kv get secret/app", "command"],
    ["secret/“app”", "quote"],
    ["secret/a\u200bpp", "invisible"],
  ])("such as %s is a warning at its line, wherever it stands", async (path, words) => {
    const text = everywhere(path);
    const lines = text.split("\n").flatMap((line, index) => (line.includes(path) ? index + 1 : []));
    const { code, found, findings } = await lint(text);
    expect([code, found]).toEqual([1, lines.map((line) => `${line} warning MIMIR_PATH_DOUBTFUL`)]);
    for (const { reason } of findings) expect(reason).toContain(words);
  });

  test.each([
    "secret/data/app",
    "/secret/app/",
    "secret/my app",
    "secret/v1/ui",
    "kv/user@example.test/é",
    "pki/issue/a?ttl=1h&cn=*.a",
  ])("such as %s passes", async (path) => expect((await lint(everywhere(path))).found).toEqual([]));

  test("that is a URL is shown without its password", async () => {
    const { findings } = await lint(mimirSecret("mimirPath: https://me:hunter2@vault.test/v1/a?token=hunter2"));
    expect(findings[0].reason).toBe('The path "https://vault.test/v1/a" is a URL.');
  });
});
