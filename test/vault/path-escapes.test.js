import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { openEnvelope, sealEnvelope } from "../../base/envelope.ts";
import { pinnedOpenBao } from "../../cli/openbao/install.ts";
import { mimirOn } from "../cli/manifests.js";
import { newPod, startProvider } from "../csi/running-provider.js";
import { operatorOn } from "../operator/running-operator.js";
import { podWith, refusalOf } from "../support/admission.js";
import { createPod, runningPod } from "../support/pods.js";
import { scratch } from "../support/scratch.js";
import { grant, unique, useStore } from "../support/store.js";
import { localVaultPod } from "../support/vault-pods.js";

const store = useStore({ pki: true });

const NAMES = ["my app", "my%20app", "a/b", "a%2Fb", "100%", "a+b", "a b", "a#b", "a", "a?b", "é", "till", "till "];
const MORE = ["only%40literal", "lone", "f g/spaced", "f%20g/literal"];

// Each secret holds its own name.
beforeAll(async () => {
  for (const name of [...NAMES, ...MORE]) {
    const path = encodeURIComponent(name).replaceAll("%2F", "/");
    await Promise.all(["api", "secret"].map((mount) => store.put(`${mount}/${path}`, { k: name })));
  }
});

async function rendered(template, settings) {
  const pod = await createPod(store, { "template-t": template, ...settings });
  await pod.init();
  return pod.read("t");
}

async function renderedByBao(contents) {
  const home = scratch({ token: store.rootToken });
  const settings = {
    exit_after_auth: true,
    vault: { address: store.address, retry: { num_retries: -1 } },
    auto_auth: { method: [{ type: "token_file", config: { token_file_path: `${home}/token` } }] },
    template_config: { exit_on_retry_failure: true },
    template: [{ contents, destination: `${home}/out` }],
  };
  writeFileSync(`${home}/agent.json`, JSON.stringify(settings));
  const options = { env: { HOME: home }, stdio: "ignore", timeout: 20_000 };
  await once(spawn(await pinnedOpenBao(), ["agent", `-config=${home}/agent.json`], options), "exit");
  return readFileSync(`${home}/out`, "utf8");
}

test("reads, lists and certificates name the same secrets as under bao agent", async () => {
  const typed = [
    "my%20app",
    "my app",
    "my%2520app",
    "a%2Fb",
    "100%25",
    "a+b",
    "a%2bb",
    "a%23b",
    "a%3Fb",
    "é",
    "%C3%A9",
  ];
  const template = [
    ...[...typed, "till%20"].map((name) => `{{ (secret "api/${name}").Data.k }}`),
    '{{ (secret "secret/my%20app?version=1").Data.data.k }}',
    '{{ secrets "api/f%20g" }} {{ secrets "api/f g" }}',
    '{{ with pkiCert "pki/issue/w%65b" "common_name=a.example.test" }}{{ if .Cert }}issued{{ end }}{{ end }}',
  ].join("|");
  const expected = "my app|my app|my%20app|a/b|100%|a+b|a+b|a#b|a?b|é|é|till |my app|[literal] [spaced]|issued";
  expect(await Promise.all([rendered(template), renderedByBao(template)])).toEqual([expected, expected]);
});

test("a write's path is text, as under bao agent", async () => {
  const write = (name) => `{{ with secret "secret/data/written/${name}%20x" "k=v" }}ok{{ end }}`;
  await Promise.all([rendered(write("mimir")), renderedByBao(write("bao"))]);
  expect((await store.call("LIST", "secret/metadata/written")).data.keys).toEqual(["bao%20x", "mimir%20x"]);
});

test("a name that holds a % or a # still works as typed", async () => {
  const template = '{{ secret "api/100%" "k" }} {{ secret "api/a#b" "k" }} {{ secret "secret/only%40literal" "k" }}';
  expect(await rendered(template)).toBe("100% a#b only%40literal");
  const role = await store.role(unique("role"), { policy: grant(["api/my%20app"]) });
  expect(await rendered('{{ secret "api/my%20app" "k" }}', { role })).toBe("my%20app");
});

test("outside templates a path is text, also beside a template that spells it alike", async () => {
  const pod = await createPod(store, { secrets: "api/my%20app", "template-t": '{{ secret "api/my%20app" "k" }}' });
  await pod.init();
  await pod.startAgent();
  expect(pod.files()).toMatchObject({ "api/my%20app/k": "my%20app", t: "my app" });
});

test.each([
  ["api/x/%2E%2E/a", /climbs out/],
  ["api/x%2F..%2Fa", /climbs out/],
  ["api/a%0A", /control character/],
  ["api/a%00b", /control character/],
])("%s is refused, at admission and when it is computed", async (path, reason) => {
  expect(await refusalOf(podWith({ "template-t": `{{ secret "${path}" }}` }))).toMatch(reason);
  expect(await (await createPod(store, { "template-t": `{{ secret (print "${path}") }}` })).failure()).toMatch(reason);
});

test("lint grants the decoded path", async () => {
  const pod = podWith({ "template-t": '{{ secret "secret/data/my%20app" "k" }}' });
  const { stdout } = await mimirOn({ "app.yaml": pod }, ["lint", "-f", ".", "--policy"]);
  expect(stdout).toContain('path "secret/data/my app"');
});

test("a path that ends in a space gives that secret, through every door", async () => {
  const pod = await localVaultPod(store, () => ({
    "agent-inject-template-pin": '{{ with secret "api/till " }}{{ .Data.k }}{{ end }}',
    "agent-inject-secret-all": "api/till ",
    "agent-inject-secret-block": "api/till\n",
  }));
  await pod.init();
  expect(["pin", "all", "block"].map(pod.read)).toEqual(["till ", "k: till \n", "k: till\n"]);
  const operator = await operatorOn(store);
  await operator.apply({ mimirPath: "secret/till " });
  expect(operator.data()).toEqual({ k: "till " });
  const objects = [{ objectName: "k", secretPath: "api/till ", secretKey: "k" }];
  expect((await (await startProvider(store)).mount(newPod(), { objects })).files).toEqual({ k: "till " });
});

test("a stray space after a path is an error that points at it", async () => {
  const path = "api/lone ";
  const pod = await createPod(store, { "template-t": `{{ secret "${path}" "k" }}` });
  expect(await pod.failure()).toContain("ends in a space");
});

test("a stray space before a path is dropped", async () => {
  await store.put("api/leading", { k: "found" });
  const pod = await createPod(store, { "template-t": '{{ secret " api/leading" "k" }}' });
  await pod.init();
  expect(pod.read("t")).toBe("found");
});

test("a no-break space after a path is dropped", async () => {
  expect(await rendered('{{ secret "api/lone\u00a0" "k" }}')).toBe("lone");
});

/** A template for the path `api/NAME%20x`, and the two secrets that it may name. */
function twoSpellings() {
  const name = `api/${unique("twin")}`;
  const settings = { "template-t": `{{ secretOr "${name}%20x" "k" "gone" }}`, refresh: "1s" };
  return { settings, typed: `${name}%20x`, decoded: `${name}%20x`, literal: `${name}%2520x` };
}

test("a pod whose secret is deleted does not switch to the other spelling, also after a restart", async () => {
  const { settings, decoded, literal } = twoSpellings();
  await Promise.all([store.put(decoded, { k: "decoded" }), store.put(literal, { k: "literal" })]);
  const pod = await runningPod(store, settings);
  await store.call("DELETE", decoded);
  await expect.poll(() => pod.read("t")).not.toBe("decoded");
  expect(pod.read("t")).toBe("gone");
  await pod.agent.stop("SIGKILL");
  await pod.init();
  expect(pod.read("t")).toBe("gone");
});

test("a pod that reads the path as typed warns once, and keeps to it", async () => {
  const { settings, decoded, literal } = twoSpellings();
  await store.put(literal, { k: "literal" });
  const pod = await runningPod(store, settings);
  await store.put(decoded, { k: "decoded" });
  await store.put(literal, { k: "changed" });
  await expect.poll(() => pod.read("t")).toBe("changed");
  expect((pod.initLog + pod.agent.stderr).match(/"code":"MIMIR_PATH_LITERAL"/g)).toHaveLength(1);
});

test("state from a version that decoded no path keeps the secret that it had", async () => {
  const { settings, typed, decoded, literal } = twoSpellings();
  await store.put(literal, { k: "literal" });
  const pod = await createPod(store, settings);
  await pod.init();
  const key = JSON.stringify(["read", typed, []]);
  const older = (name, value) => {
    if (name === "request") return { kind: "read", path: typed, args: [] };
    return name === "basis" ? [[key, null]] : name === "spelling" ? undefined : value;
  };
  const format = { version: 1, field: "state" };
  const { content, header } = openEnvelope(format, readFileSync(pod.stateFile));
  const state = JSON.parse(JSON.stringify(content, older));
  writeFileSync(pod.stateFile, sealEnvelope(format, state, { identity: header.identity }));
  await store.put(decoded, { k: "decoded" });
  await pod.startAgent();
  await store.put(literal, { k: "changed" });
  await expect.poll(() => pod.read("t")).not.toBe("literal");
  expect(pod.read("t")).toBe("changed");
});
