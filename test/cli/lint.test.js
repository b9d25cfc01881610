import { expect, test } from "vitest";
import { podWith } from "../support/admission.js";
import { mimirOn, podText, WAYS_TO_SAVE } from "./manifests.js";

async function lint(files, ...flags) {
  const { code, stdout } = await mimirOn(files, ["lint", "-f", ".", "-o", "json", ...flags]);
  const report = JSON.parse(stdout);
  const found = report.findings.map(({ file, line, severity, code }) => `${file}:${line} ${severity} ${code}`);
  return { code, found, ...report };
}

const configMap = (lines, name = "files") => `kind: ConfigMap\nmetadata: {name: ${name}}\ndata:\n${lines}\n`;

const FAULTY = podText(
  "mimir.norncorp.com/secret: a/b\nmimir.norncorp.com/env: true\nmimir.norncorp.com/template-a: |\n  é\n\n  {{ nope }}",
  "      env:\n        - {name: OK, value: fine}\n        - {name: KEY, value: 'mimir:secret/app'}\n",
);

test("a sound manifest passes with nothing on standard output", async () => {
  expect(await mimirOn({}, ["lint", "-f", "-"], podText())).toEqual({
    code: 0,
    stdout: "",
    stderr: "1 opted-in workload: 0 errors, 0 warnings.\n",
  });
});

test("a variable that fileKeyRef alone sets gets a note, which does not fail --strict", async () => {
  const files = { "app.yaml": podText(undefined, "      env:\n        - {name: KEY, value: 'mimir:secret/app#k'}\n") };
  const { code, stdout } = await mimirOn(files, ["lint", "-f", "app.yaml", "--strict"]);
  expect(code).toBe(0);
  expect(stdout).toMatch(
    /^app.yaml:\d+:\d+: note: .*MIMIR_VARIABLE_LIMITED .*env KEY: .*apostrophe.*states no command/,
  );
  expect(await lint(files, "--strict")).toMatchObject({ ok: true, findings: [], notes: [{ severity: "note" }] });
});

test("each problem is printed with its file, line and remedy", async () => {
  const { code, stdout } = await mimirOn({ "app.yaml": FAULTY }, ["lint", "-f", "app.yaml"]);
  expect(code).toBe(1);
  expect(stdout).toMatch(/^app.yaml:7:5: error: Pod\/web: MIMIR_ANNOTATION_UNKNOWN .*Did you mean .*\/secrets\?/);
  expect(stdout).toMatch(/^app.yaml:8:5: error: .*An unquoted true .*Put it in quotes/m);
});

test.each(WAYS_TO_SAVE)("a manifest saved %s has its problems on the same lines", async (_, save) => {
  const { findings } = await lint({ "app.yaml": save(FAULTY) });
  expect(findings.map(({ line }) => line)).toEqual([7, 8, 12, 19]);
});

test.each([
  ["a block", "|\n  one\n\n  two {{ nope }}", 10],
  ["a folded block", ">- # note\n  one\n  two\n\n  x {{ nope }}\n  end", 11],
  ["double quotes", '"\\"one\\"\\n\\u00e9\\t\n  {{ nope }}\n  end"', 8],
  ["single quotes", "'it''s ''a''\n  {{ nope }}\n  end'", 8],
  ["plain text", "one\n  two {{ nope }}\n  end", 8],
])("a template's error in %s is found at its very word", async (_, value, line) => {
  const text = podText(`mimir.norncorp.com/template-a: ${value}`);
  const { findings } = await lint({ "app.yaml": text });
  expect(findings).toMatchObject([{ line, column: text.split("\n")[line - 1].indexOf("nope") + 1 }]);
});

test("a ConfigMap in another file is read with the pod's delimiters, even if the pod is refused", async () => {
  const annotations = 'mimir.norncorp.com/templates: files\nmimir.norncorp.com/delimiters: "[[ ]]"';
  const { found } = await lint({
    "app.yaml": podText(`${annotations}\nmimir.norncorp.com/mode: odd`),
    "sub/files.yml": configMap("  a.tmpl: |\n    {{ helm }}\n    [[ nope ]]\n  b.tmpl: '[[ secret \"a/../b\" ]]'"),
  });
  expect(found).toEqual([
    "app.yaml:9 error MIMIR_VALUE_INVALID",
    expect.stringMatching(/^sub\/files.yml:6 error MIMIR_TEMPLATE/),
    "sub/files.yml:7 error MIMIR_PATH_INVALID",
  ]);
});

test.each([
  ["holds no template", "  a.conf: text", "", "files.yaml:3 error MIMIR_NO_TEMPLATES"],
  [
    "has a broken Handlebars template",
    "  a.hbs: |\n    one\n    {{#if}",
    "",
    "files.yaml:6 error MIMIR_TEMPLATE_SYNTAX",
  ],
  ["renders an inline template's file", "  a.tmpl: x", "template-a: y z", "app.yaml:7 error MIMIR_FILE_CLASH"],
  ["lacks a file that has settings", "  a.tmpl: x", 'perms-b: "0444"', "app.yaml:8 warning MIMIR_FILE_UNKNOWN"],
])("a ConfigMap that %s is reported", async (_, data, extra, finding) => {
  const app = podText(`mimir.norncorp.com/templates: files\n${extra && `mimir.norncorp.com/${extra}`}`);
  expect((await lint({ "app.yaml": app, "files.yaml": configMap(data) })).found).toEqual([finding]);
});

test("a ConfigMap that is not given is a warning, which --strict fails on", async () => {
  const files = { "app.yaml": podText("mimir.norncorp.com/templates: files") };
  expect(await lint(files)).toMatchObject({
    code: 0,
    ok: true,
    found: ["app.yaml:7 warning MIMIR_TEMPLATES_UNCHECKED"],
  });
  expect(await lint(files, "--strict")).toMatchObject({ code: 1, ok: false });
});

test("a ConfigMap that no pod names is checked, unless it looks like another program's", async () => {
  const files = {
    "app.yaml": podText(),
    "alerts.yaml": configMap('  mail.tmpl: "{{ safeHtml .Alerts }}"', "alerts"),
    "files.yaml": configMap(`  a.tmpl: '{{ with secret "a/b" }}'`),
  };
  expect((await lint(files)).found).toEqual(["files.yaml:4 error MIMIR_TEMPLATE_SYNTAX"]);
});

test("annotations on a workload instead of its pods fail the check, where they stand", async () => {
  const text = `kind: CronJob
spec:
  jobTemplate:
    metadata:
      annotations:
        mimir.norncorp.com/inject: "true"
        vault.hashicorp.com/role: web
    spec: {template: {spec: {containers: [{name: app}]}}}`;
  expect((await lint({ "job.yaml": text })).found).toEqual([
    "job.yaml:6 error MIMIR_ANNOTATION_MISPLACED",
    "job.yaml:7 error MIMIR_ANNOTATION_MISPLACED",
  ]);
});

test.each([
  ["under labels", ["annotations:", "labels:"], "app.yaml:6 error MIMIR_ANNOTATION_MISPLACED"],
  ["in an unknown kind", ["kind: Pod", "kind: pod"], "app.yaml:6 warning MIMIR_NOT_A_WORKLOAD"],
])("an opt-in %s does not pass unnoticed", async (_, [right, wrong], finding) => {
  expect((await lint({ "app.yaml": podText().replace(right, wrong) })).found).toEqual([finding]);
});

test("a broken file or document hides no other problem, and none of its text is shown", async () => {
  const { found, findings } = await lint({
    "a.yaml": `kind: Secret\ndata:\n\tkey: hunter2\n---\nkey: "hunter2\n---\n${podText("mimir.norncorp.com/mode: odd")}`,
    "b.yaml": Buffer.from("kind: Secret\nkey: hunter2 \xe9\n", "latin1"),
    "c.yaml": "kind: Pod\nmetadata:\n  name: {{ .Release.Name }}\n",
    "notes.txt": "\t: not a manifest",
  });
  expect(found).toEqual([
    "a.yaml:3 error MIMIR_YAML",
    expect.stringMatching(/^a.yaml:[56] error MIMIR_YAML/),
    "a.yaml:13 error MIMIR_VALUE_INVALID",
    "b.yaml:2 error MIMIR_ENCODING",
    "c.yaml:3 error MIMIR_YAML",
  ]);
  expect(findings[0].reason).toContain("tab");
  expect(findings[4].remedy).toContain("helm template");
  expect(JSON.stringify(findings)).not.toContain("hunter2");
});

test("a pod with a field of the wrong type hides no other problem", async () => {
  const { found } = await lint({
    "a.yaml": podText(
      'mimir.norncorp.com/perms: "0400"',
      "      securityContext: {runAsUser: 0, capabilities: {drop: 1}}\n",
    ),
    "b.yaml": podText("mimir.norncorp.com/mode: odd"),
  });
  expect(found).toEqual(["a.yaml:8 error MIMIR_POD_INVALID", "b.yaml:7 error MIMIR_VALUE_INVALID"]);
});

const bomb = Array.from({ length: 30 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}]`).join("\n");

test.each([
  ["deep nesting", "[".repeat(5_000_000), "nested too deeply"],
  ["endless documents", "---\n".repeat(1_000_000), "over 50,000 documents"],
  ["an alias bomb", `a0: &a0 x\n${bomb}`, "aliases expand"],
  ["an alias of itself", "a: &a [*a]", "no anchor before it"],
  ["a repeated key", "a: 1\na: 2", "given twice"],
  ["a no-break space", "kind:\u00a0Pod\nspec: {}", "no-break space"],
  ["a code fence", "```yaml\nkind: Pod\n```", "code fence"],
  ["a comment in JSON", '// note\n{"kind": "Pod"}', "start with a slash"],
  ["an empty pipe", "", "no Kubernetes object"],
])("%s is refused by name", async (_, input, words) => {
  expect(await mimirOn({}, ["lint", "-f", "-"], input)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining(words),
  });
});

test("a missing file is a failure, and no file at all is wrong usage", async () => {
  expect(await mimirOn({}, ["lint", "-f", "gone.yaml"])).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("no such file"),
  });
  expect(await mimirOn({}, ["lint"])).toMatchObject({ code: 2, stdout: "" });
});

test("the cluster's version decides what a pod may ask for", async () => {
  const containers = [{ name: "app", env: [{ name: "KEY", value: "mimir:secret/app#key" }] }];
  const files = { "app.json": JSON.stringify(podWith({}, { containers })) };
  expect((await lint(files)).code).toBe(0);
  expect((await lint(files, "--kubernetes-version", "1.30")).code).toBe(1);
});

test("each pod with Vault's annotations is told whether it can switch", async () => {
  const vault = (line) =>
    podText(`vault.hashicorp.com/role: web\n${line}`).replace(/mimir.*inject/, "vault.hashicorp.com/agent-inject");
  const files = {
    "a.yaml": vault("vault.hashicorp.com/service: https://vault.example.test"),
    "b.yaml": vault("vault.hashicorp.com/agent-configmap: Not A Name"),
  };
  const { code, stdout } = await mimirOn(files, ["lint", "-f", "a.yaml", "b.yaml"]);
  expect(code).toBe(1);
  expect(stdout).toMatch(/^b.yaml:8:5: error: .*agent-configmap/m);
  expect(stdout).toMatch(/^a.yaml:1:1: Pod\/web can switch.*\nb.yaml:1:1: Pod\/web cannot switch/m);
  expect((await lint(files)).pods).toMatchObject([
    { file: "a.yaml", dialect: "vault", admitted: true },
    { file: "b.yaml", dialect: "vault", admitted: false },
  ]);
});

test("a Job or a CronJob that restarts on a change is warned of", async () => {
  const { metadata, spec } = podWith({ secrets: "a/b", "on-change": "restart" }, { restartPolicy: "OnFailure" });
  const job = { template: { metadata, spec } };
  const workload = (kind, spec) => JSON.stringify({ apiVersion: "batch/v1", kind, metadata: { name: "j" }, spec });
  const { found } = await lint({
    "cron.yaml": workload("CronJob", { schedule: "@daily", jobTemplate: { spec: job } }),
    "job.yaml": workload("Job", job),
  });
  expect(found).toEqual(["cron.yaml:1 warning MIMIR_RESTART_ENDS_JOB", "job.yaml:1 warning MIMIR_RESTART_ENDS_JOB"]);
});
