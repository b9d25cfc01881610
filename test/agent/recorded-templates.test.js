import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { parseJson, stringifyJson } from "../../base/json.ts";
import { createPod } from "../support/pods.js";
import { useStore } from "../support/store.js";
import { recordedCases, storeText } from "../templates/cases.js";

const store = useStore({ pki: true });
const { env } = JSON.parse(storeText);

beforeAll(async () => {
  for (const [path, values] of parseJson(storeText).get("secrets")) await store.put(path, stringifyJson(values));
});

const asFiles = (cases) => Object.fromEntries(cases.map(({ template }, index) => [`case${index}.tmpl`, template]));

test("the built agent renders from a real store what OpenBao's agent rendered, byte for byte", async () => {
  const cases = recordedCases.filter(({ expected }) => expected);
  const pod = await createPod(store, {}, { templates: asFiles(cases), env });
  await pod.init();
  for (const [index, { template, expected }] of cases.entries()) {
    expect(readFileSync(join(pod.folder, `case${index}`), "latin1"), template).toBe(expected.toString("latin1"));
  }
});

test("it fails on every template that OpenBao's agent failed on", async () => {
  const cases = recordedCases.filter(({ expected }) => !expected);
  const { stderr } = await (await createPod(store, {}, { templates: asFiles(cases), env })).tryInit();
  for (const [index, { template }] of cases.entries()) expect(stderr, template).toContain(` case${index}.tmpl:`);
  expect(stderr).not.toContain("MIMIR_INTERNAL");
});

test("Handlebars and other delimiters work inline and from a ConfigMap, on the same reads", async () => {
  const settings = {
    delimiters: "[[ ]]",
    "template-a": '{{x}} [[secret "secret/app" "username"]]',
    "engine-a": "handlebars",
  };
  const templates = {
    "b.hbs": '[[#with (secret "api/keys/stripe")]][[Data.secret_key]][[/with]]',
    "c.tmpl": '[[ secret "secret/app" "port" ]]',
  };
  const pod = await createPod(store, settings, { templates });
  await pod.init();
  expect(pod.files()).toEqual({ a: "{{x}} webapp", b: "sk_demo", c: "5432" });
});

test("pkiCert and writeToFile give a certificate and its own key in one swap", async () => {
  const text =
    '{{ with pkiCert "pki/issue/web" "common_name=a.example.test" }}{{ .Cert }}{{ .Key | writeToFile "/run/app/tls/key" "" "" "0400" }}{{ end }}';
  const pod = await createPod(store, { "template-crt": text, "mount-path": "/run/app" });
  await pod.init();
  expect(
    new X509Certificate(pod.read("..data/crt")).checkPrivateKey(createPrivateKey(pod.read("..data/tls/key"))),
  ).toBe(true);
  expect(pod.mode("tls/key")).toBe(0o400);
});

test("`file` reads the ConfigMap and other templates' files, in whichever order they come", async () => {
  const templates = {
    "a.tmpl": '{{ file "/mnt/templates/ca.pem" }} {{ file "/mnt/secrets/z" }}',
    "ca.pem": "ca",
    "z.tmpl": '{{ secret "secret/app" "username" }}',
  };
  const pod = await createPod(store, {}, { templates });
  await pod.init();
  expect(pod.read("a")).toBe("ca webapp");
});

test("a template reaches neither the agent's token, its plan, nor anything outside the two folders", async () => {
  const pod = await createPod(
    store,
    { "template-t": '[{{ env "MIMIR_PLAN" }}{{ env "VAULT_TOKEN" }}]' },
    { env: { VAULT_TOKEN: "canary" } },
  );
  await pod.init();
  expect(pod.read("t")).toBe("[]");
  const escapes = [
    `{{ file "${pod.tokenFile}" }}`,
    '{{ file "../mimir-token/token" }}',
    '{{ file "/mnt/templates/../../etc/passwd" }}',
    '{{ "x" | writeToFile "/mnt/secrets/../x" "" "" "0644" }}',
    '{{ "x" | writeToFile "/mnt/secrets/..support/bin/sh" "" "" "0644" }}',
  ];
  const message = await (
    await createPod(store, {}, { templates: asFiles(escapes.map((template) => ({ template }))) })
  ).failure();
  for (const index of escapes.keys()) expect(message).toContain(`MIMIR_PATH_INVALID case${index}.tmpl:1`);
});
