import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { filesIn, mimir, scratch } from "../support/scratch.js";
import { useStore } from "../support/store.js";
import { mimirOn } from "./manifests.js";

const store = useStore();

const TILL = readFileSync(new URL("fixtures/agent-configmap.yaml", import.meta.url), "utf8");
const [POD, CONFIG_MAP] = TILL.split("---\n");

/** The line of `text` that holds `part` last, counted from 1. */
const lineOf = (text, part) => text.slice(0, text.lastIndexOf(part)).split("\n").length;
const inSidecar = (lines) => TILL + lines.replace(/^(?=.)/gm, "    ");
const lint = (text, ...flags) => mimirOn({ "till.yaml": text }, ["lint", "-f", "till.yaml", ...flags]);

function inBinaryData(encode) {
  const [, text] = CONFIG_MAP.split("  config.hcl: |\n");
  const encoded = encode(text.replace(/^ {4}/gm, "")).toString("base64");
  return `${TILL.slice(0, TILL.indexOf("  config.hcl:"))}binaryData:\n  config.hcl: ${encoded}\n`;
}

test.each([
  ["data", TILL],
  [
    "binaryData, as UTF-16 with CRLF",
    inBinaryData((text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le")),
  ],
])("lint passes a sound configuration in %s, and run renders it from the store that it is given", async (_, text) => {
  expect(await lint(text, "--strict")).toMatchObject({ code: 0, stdout: expect.stringContaining("as it is") });
  await store.call("POST", "sys/mounts/rack", { type: "kv" }).catch(() => {});
  await store.put("rack/till", { pin: "4711" });
  const folder = scratch({ "till.yaml": text });
  const args = ["run", "-f", join(folder, "till.yaml"), "--out", join(folder, "out"), "--once"];
  const { code, stderr } = await mimir([...args, "--store-address", store.address], { MIMIR_TOKEN: store.rootToken });
  expect(code, stderr).toBe(0);
  expect(stderr).toMatch(/till.yaml:\d+.*address has no effect/);
  expect(readFileSync(join(folder, "out/pin"), "utf8")).toBe("4711");
});

test("lint --policy gives the configuration's role what the templates of both files read", async () => {
  const text = inSidecar('template { destination = "/vault/secrets/b", source = "/vault/configs/b.tpl" }\n');
  const { code, stdout } = await lint(
    `${text}  b.tpl: '{{ secret "database/creds/till" }}'\n`,
    "--role",
    "till",
    "--kv-mounts",
    "rack=1",
  );
  expect(code).toBe(0);
  expect(stdout).toMatch(/path "database\/creds\/till".*path "rack\/till"/s);
});

test.each([
  ['listener "tcp" {\n  tls_disable = true\n  address = "0.0.0.0:8200"\n}\n', 'address = "0', 7, /error: .*loopback/],
  [
    'template {\n  destination = "/vault/secrets/b"\n  contents = <<-EOT\n  a\n  {{ secrt "a" }}\n  EOT\n}\n',
    "secrt",
    10,
    /error: .*Did you mean secret/,
  ],
  ["cache { enabled = yes }\n", "yes", 23, /error: .*MIMIR_CONFIG_SYNTAX/],
])("lint and run report mistake %# at the manifest's own line", async (lines, part, column, message) => {
  const text = inSidecar(lines);
  const place = `till.yaml:${lineOf(text, part)}:${column}`;
  const { code, stdout } = await lint(text);
  expect([code, stdout]).toEqual([1, expect.stringContaining("cannot switch")]);
  expect(stdout.split("\n").find((line) => line.startsWith(place))).toMatch(message);
  const ran = await mimirOn({ "till.yaml": text, "s.yaml": "a: {b: c}" }, [
    "run",
    "-f",
    "till.yaml",
    "--out",
    "out",
    "--secrets",
    "s.yaml",
    "--once",
  ]);
  expect(ran).toMatchObject({ code: 1, stderr: expect.stringContaining(place) });
});

test("lint holds the configuration to the administrator's stores, and warns of a command's missing tool", async () => {
  const refused = await lint(TILL, "--store-address", "https://bao.example.test");
  expect(refused.stdout).toMatch(
    new RegExp(`^till.yaml:${lineOf(TILL, "address")}:13: error: .*MIMIR_STORE_NOT_ALLOWED`, "m"),
  );
  const text = inSidecar(
    'template {\n  destination = "/vault/secrets/b"\n  contents = "b"\n  command = "curl localhost"\n}\n',
  );
  expect((await lint(text)).stdout).toMatch(
    new RegExp(`^till.yaml:${lineOf(text, "curl")}:7: warning: .*no curl`, "m"),
  );
  const withImage = text.replace("  annotations:\n", "$&    vault.hashicorp.com/agent-image: tools:1\n");
  expect((await lint(withImage, "--map-agent-image", "tools:1=mimir-tools:1", "--strict")).code).toBe(0);
});

test("lint that is not told the chart's store says that vault-k8s overrode the configuration's", async () => {
  const { stdout } = await lint(TILL.replaceAll("https://store.invalid", "https://old.example.test"));
  expect(stdout).toMatch(/on 1 condition: .*old.example.test .*vault-k8s overrides the configuration's address/);
});

test("a ConfigMap that the manifests lack is said to be unread, and one that Kustomize renamed is an error", async () => {
  expect((await lint(POD)).stdout).toMatch(/agent-configmap: The ConfigMap till-agent is not among the manifests/);
  expect((await lint(POD)).stdout).toMatch(/can switch from vault-k8s on 1 condition: .*The ConfigMap till-agent/);
  const renamed = await lint(TILL.replace("name: till-agent }", "name: till-agent-5g6k7m8t9b }"));
  expect(renamed).toMatchObject({ code: 1, stdout: expect.stringContaining("MIMIR_NAME_STALE") });
});

test("run takes the ConfigMap's files from --templates, and runs no command and writes no token of the configuration", async () => {
  const folder = scratch({ "pod.yaml": POD, "s.yaml": "a: {b: c}" });
  const config = `auto_auth {
      method "kubernetes" { config = { role = "till" } }
      sink "file" { config = { path = "/vault/secrets/token" } }
    }
    template { destination = "/vault/secrets/a", contents = "a", command = "touch ${folder}/out/ran" }`;
  const args = ["run", "-f", `${folder}/pod.yaml`, "--out", `${folder}/out`, "--secrets", `${folder}/s.yaml`, "--once"];
  expect((await mimir(args)).stderr).toMatch(/MIMIR_CONFIG_MISSING .*--templates DIR/);
  const { stderr } = await mimir([
    ...args,
    "--templates",
    scratch({ "config.hcl": config, "config-init.hcl": config }),
  ]);
  expect(stderr).toMatch(/commands are not run here.*token file is not written here/s);
  expect(filesIn(`${folder}/out`)).toEqual({ a: "a" });
});
