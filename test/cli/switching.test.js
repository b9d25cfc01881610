import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { mimir, scratch } from "../support/scratch.js";
import { vaultPod } from "../support/vault-pods.js";
import { mimirOn, podText } from "./manifests.js";

const fixture = (name) => readFileSync(new URL(`fixtures/${name}.yaml`, import.meta.url), "utf8");
const lint = (files, ...flags) => mimirOn(files, ["lint", ...Object.keys(files), ...flags]);

const template = (text, more) => ({ "agent-inject-template-a": text, ...more });
const hook = (text, more) => template("a", { "agent-inject-command-a": text, ...more });
const app = (fields) => ({ containers: [{ name: "app", image: "app:1", ...fields }] });
const write = (path, flags = "") => `{{ "x" | writeToFile "${path}" "" "" "0644" ${flags} }}`;

function configured(lines, settings) {
  const config = `auto_auth { method "kubernetes" { config = { role = "till" } } }\n${lines}`;
  const data = { "config.hcl": config, "config-init.hcl": config };
  const configMap = { apiVersion: "v1", kind: "ConfigMap", metadata: { name: "agent" }, data };
  return { apiVersion: "v1", kind: "List", items: [vaultPod({ "agent-configmap": "agent", ...settings }), configMap] };
}
const block = (keys) => `template { destination = "/vault/secrets/a", ${keys} }`;

/** Lints all in one process. Each case is a manifest, and `can`, `cannot` or a pattern for its conditions. */
async function expectVerdicts(cases, ...flags) {
  const files = Object.fromEntries(cases.map(([manifest], index) => [`${index}.yaml`, manifest]));
  const { stdout } = await lint(files, "-o", "json", ...flags);
  const { pods, findings } = JSON.parse(stdout);
  for (const [index, [manifest, expected]] of cases.entries()) {
    const { verdict, conditions } = pods.find(({ file }) => file === `${index}.yaml`);
    const reasons = conditions.map(({ reason }) => reason).join(" ");
    const told = JSON.stringify([manifest, reasons, findings.filter(({ file }) => file === `${index}.yaml`)]);
    expect.soft(verdict, told).toBe(expected instanceof RegExp ? "conditional" : expected);
    if (expected instanceof RegExp) expect.soft(reasons, told).toMatch(expected);
  }
}

const SERVICE = vaultPod({ service: "https://other.example.test" });
const PROXY = vaultPod({ "proxy-address": "http://proxy.example.test:3128" });
const GCE = vaultPod({ "auth-type": "gcp", "auth-config-type": "gce" });
const UNVERIFIED = fixture("run-skip-verify");
const STORE = ["--store-address", "https://store.example.test"];

test("lint lists a workload's conditions, and ends with a count", async () => {
  const files = {
    "a.yaml": fixture("verdict-missing-tool"),
    "b.yaml": SERVICE,
    "c.yaml": fixture("file-left-by-init"),
  };
  const { code, stdout } = await lint(files);
  expect(code).toBe(0);
  expect(stdout.trimEnd().split("\n").slice(-4)).toEqual([
    "a.yaml:1:1: Pod/verdict-missing-tool can switch from vault-k8s on 1 condition: (1) agent-inject-command-pin: The agent's image has no curl.",
    expect.stringMatching(/^b.yaml.* on 1 condition: \(1\) service: .*https:\/\/other.example.test as store.address/),
    "c.yaml:1:1: Pod/file-left-by-init can switch from vault-k8s as it is.",
    "Of 3 vault-k8s workloads, 1 can switch, 2 can on conditions, and 0 cannot.",
  ]);
  const json = JSON.parse((await lint(files, "-o", "json", ...STORE)).stdout);
  expect(json.switching).toEqual({ can: 1, conditional: 1, cannot: 1 });
});

test("--strict fails a condition only if it is a warning", async () => {
  expect((await lint({ "a.yaml": SERVICE }, "--strict")).code).toBe(0);
  expect((await lint({ "a.yaml": fixture("verdict-missing-tool") }, "--strict")).code).toBe(1);
});

test("what an installation must allow is a condition, until lint has its flags", async () => {
  const elsewhere = configured('vault { address = "https://other.example.test" }');
  const asking = [SERVICE, PROXY, GCE, UNVERIFIED];
  const needs = [/allowedAddresses/, /allowedProxies/, /allowMetadataServer/, /allowTlsSkipVerify/];
  await expectVerdicts([...asking.map((pod, index) => [pod, needs[index]]), [elsewhere, /allowedAddresses/]]);
  await expectVerdicts(
    [...asking, elsewhere].map((pod) => [pod, "cannot"]),
    ...STORE,
  );
  const allowing = ["--allow-store", "https://other.example.test", "--allow-proxy", "http://proxy.example.test:3128"];
  await expectVerdicts(
    asking.map((pod) => [pod, "can"]),
    ...STORE,
    ...allowing,
    "--allow-metadata-server",
    "--allow-tls-skip-verify",
  );
});

test("a command is as it is only if all that it runs is in the image", () => {
  const mapped = { "agent-image": "team/tools:1" };
  return expectVerdicts(
    [
      [vaultPod(hook("sed -i s/a/b/ /vault/secrets/a && wget -q -O- http://127.0.0.1/reload")), "can"],
      [vaultPod(hook("sleep 1; timeout 5 redis-cli ping")), /has no redis-cli/],
      [vaultPod(hook("/usr/bin/wget x")), /has no \/usr\/bin\/wget/],
      [vaultPod(hook("sh /scripts/reload.sh")), /has no \/scripts\/reload.sh/],
      [vaultPod(hook("sh /vault/secrets/a")), /was not checked/],
      [vaultPod(hook("$RELOAD")), /only when it runs/],
      [vaultPod(hook("true", { "agent-image": "team/other:1" })), /image that the administrator chose/],
      [vaultPod(hook("true", { "agent-set-security-context": "false" })), /read-only/],
      [vaultPod(hook("curl x", mapped)), /^The mapped image must have curl.$/],
      [configured(block('contents = "a", command = "curl x"'), mapped), /^The mapped image must have curl/],
      [fixture("hook-tests-for-init"), /config.json/],
      [vaultPod(hook("echo $VAULT_CONFIG | base64 -d | grep -q true")), /VAULT_CONFIG/],
      [vaultPod(hook("pkill vault", { "agent-share-process-namespace": "true" })), /Vault Agent's process/],
    ],
    "--map-agent-image",
    "team/tools=team/mimir-tools:1",
  );
});

test("an option or a name that the image's own programs do not know is a condition", () => {
  const shared = (text) => vaultPod(hook(text, { "agent-share-process-namespace": "true" }));
  return expectVerdicts([
    [shared("pkill -SIGHUP -f -o nginx; pkill --signal HUP -x app; kill -1 $(pgrep app)"), "can"],
    [shared("wget -q --header 'A: b' --post-data= -O/vault/secrets/T http://127.0.0.1/; echo --done"), "can"],
    [shared("chown -R 100:1000 /vault/secrets/a; grep -q -- -P /vault/secrets/a"), "can"],
    [shared("wget -qT 5 http://127.0.0.1/"), /wget.* -T/],
    [shared("wget -qO- https://hooks.example.test/"), /HTTPS/],
    [shared("timeout 5 nc -z 127.0.0.1 80"), /nc/],
    [shared("pkill -n -HUP nginx"), /pkill/],
    [shared("pkill nginx -HUP"), /pkill/],
    [shared("sh -c 'chown vault:vault /vault/secrets/a'"), /by name/],
    [shared("base64 --decode /vault/secrets/a"), /BusyBox's base64/],
    [shared("grep -oP x /vault/secrets/a"), /BusyBox's grep/],
  ]);
});

test("a JSON patch that only Vault Agent would understand is a condition", () => {
  const adding = (path, value) => vaultPod({ "agent-json-patch": JSON.stringify([{ op: "add", path, value }]) });
  return expectVerdicts([
    [adding("/env/-", { name: "SITE", value: "north" }), "can"],
    [adding("/env/-", { name: "VAULT_NAMESPACE", value: "team" }), /does not read VAULT_NAMESPACE/],
    [adding("/livenessProbe", { exec: { command: ["vault", "status"] } }), /probe/],
    [adding("/readinessProbe", { tcpSocket: { port: 8200 } }), /probe/],
  ]);
});

test("naming one of Vault's or OpenBao's own images is no condition", () =>
  expectVerdicts([
    [vaultPod({ "agent-image": "hashicorp/vault:1.15.2" }), "can"],
    [vaultPod({ "agent-image": "mirror.example.test/openbao/openbao:2.1" }), "can"],
    [vaultPod({ "agent-image": "team/vault:1" }), /image that the administrator chose/],
  ]));

test("a template that sets a file's owner, or reads what the agent logs in with, has a condition", () => {
  const owned = (owner) => template(`{{ "x" | writeToFile "/vault/secrets/b" ${owner} "0640" }}`);
  const login = {
    "auth-type": "token_file",
    "agent-extra-secret": "s",
    "auth-config-token-file-path": "/vault/custom/t",
  };
  return expectVerdicts([
    [vaultPod(owned('"100" "1000"')), "can"],
    [vaultPod(owned('"vault" "vault"')), "can"],
    [vaultPod(owned('"" "2000"')), /belongs to the agent/],
    [vaultPod({ ...owned('"100" ""'), "agent-run-as-user": "0" }), /belongs to the agent/],
    [vaultPod(template('{{ file "/vault/custom/other" }}', login)), "can"],
    [vaultPod(template('{{ file "/vault/custom/t" }}', login)), /logs in with/],
    [vaultPod(template('{{ sprig_env "VAULT_CACERT" }}')), /does not set/],
  ]);
});

test("the count has the vault-k8s workloads that Mimir would not inject", async () => {
  const optIn = { "vault.hashicorp.com/agent-inject": "true" };
  const deployment = (metadata, template) => ({
    apiVersion: "apps/v1",
    kind: "Deployment",
    metadata,
    spec: { template },
  });
  const withMetadata = (more, pod = vaultPod()) => ({ ...pod, metadata: { ...pod.metadata, ...more } });
  const items = [
    withMetadata({ labels: { "mimir.norncorp.com/exempt": "true" } }),
    withMetadata({ namespace: "kube-system" }),
    deployment({ name: "outer", annotations: optIn }, { spec: app() }),
    deployment({ name: "label" }, { metadata: { labels: optIn }, spec: app() }),
    vaultPod({ "mimir.norncorp.com/inject": "false" }),
    vaultPod({ "mimir.norncorp.com/inject": "true" }),
    // These two ask no injector for anything.
    vaultPod({ "agent-inject": "false" }),
    vaultPod({ "agent-inject-status": "injected" }, app({ name: "vault-agent" })),
  ];
  const { stdout } = await lint({ "a.yaml": { apiVersion: "v1", kind: "List", items } });
  expect(stdout).toContain("Deployment/outer cannot switch from vault-k8s, since Mimir would not inject it.");
  expect(stdout).toContain("Of 6 vault-k8s workloads, 0 can switch, 0 can on conditions, and 6 cannot.");
});

test("a path in a template that cannot work, or cannot be checked, is a condition", () =>
  expectVerdicts([
    [fixture("write-to-copied-mount"), "can"],
    [fixture("write-to-copied-mount").replace("/srv/till }", "/srv/till, readOnly: true }"), /^writeToFile cannot use/],
    [
      fixture("file-left-by-init").replace("role: till", '$&\n    vault.hashicorp.com/agent-init-first: "true"'),
      /no template or/,
    ],
    [vaultPod(template('{{ file "/home/vault/.vault-token" }}')), "can"],
    [vaultPod(template(`${write("/vault/secrets/b")}{{ file "/vault/secrets/b" }}`)), "can"],
    [vaultPod(template('{{ file "/etc/hostname" }}')), /^file cannot use/],
    [vaultPod(template('{{ file "/home/vault/config.json" }}')), /no template or/],
    [vaultPod(template('{{ file "/vault/secrets/a" }}')), /own output/],
    [vaultPod(template(write("/vault/secrets/a"))), /another way/],
    [vaultPod(template(write("/vault/secrets/b", '"append"'))), /append keeps nothing/],
    [vaultPod(template('{{ file (env "F") }}')), /computes the path/],
    [vaultPod(template('{{ env "VAULT_CONFIG" }}')), /does not set/],
    [configured(block('contents = "{{ file `/etc/hostname` }}"')), /^file cannot use/],
  ]));

test("a path that cannot work is found at its line with Mimir's annotations too", async () => {
  const { code, stdout } = await lint({
    "a.yaml": podText(`mimir.norncorp.com/template-a: |\n  a\n  ${write("/tmp/a")}`),
  });
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/^a.yaml:9:\d+: warning: .*writeToFile cannot use "\/tmp\/a"/),
  ]);
});

test("a pod that counts on vault-k8s's agent, or on what lint cannot see, has a condition", () =>
  expectVerdicts([
    [vaultPod({}, app({ command: ["sh", "-c", "pgrep app; cat /vault/secrets/a"] })), "can"],
    [vaultPod({}, app({ command: ["sh", "-c", "./job; kill $(pidof vault)"] })), /Vault Agent's process/],
    [vaultPod({}, app({ lifecycle: { preStop: { exec: { command: ["pkill", "vault"] } } } })), /Vault Agent's process/],
    [vaultPod({}, app({ args: ["--wait-for", "vault-agent"] })), /name a container/],
    [vaultPod({ "example.test/vault-agent.logs": "[]" }), /name a container/],
    [vaultPod({}, app({ args: ["wget 127.0.0.1:8200/agent/v1/quit"] })), /to quit/],
    [vaultPod({}, app({ volumeMounts: [{ name: "home-init", mountPath: "/h" }] })), /home-init/],
    [vaultPod(hook("pkill app"), { restartPolicy: "Never", shareProcessNamespace: true }), /as Jobs do/],
    [vaultPod({ "agent-configmap": "absent" }), /not among the manifests/],
    [vaultPod({ "agent-extra-secret": "s", "agent-inject-template-file-a": "/vault/custom/a" }), /was not read/],
    [vaultPod({ "auth-type": "gcp" }), /GKE's Workload Identity needs vault.allowMetadataServer/],
    [vaultPod({ "auth-type": "aws" }), /must have an identity/],
    [vaultPod({ "log-format": "standard" }), /logs JSON/],
    [vaultPod({ "auth-config-novel": "x" }), /knows no key/],
    [vaultPod({ "agent-inject-novel": "x", "agent-inject-perms-absent": "0400" }), "can"],
    [configured("novel = 1"), "can"],
    [configured(block('contents = "{{ secrt }}"')), "cannot"],
    [
      {
        apiVersion: "apps/v1",
        kind: "Deployment",
        metadata: { name: "web", annotations: { "vault.hashicorp.com/agent-inject-secret-b": "kv/b" } },
        spec: { template: vaultPod() },
      },
      "cannot",
    ],
  ]));

test.each([
  ["file-left-by-init", fixture("file-left-by-init"), "banner", "site=north"],
  ["write-to-copied-mount", fixture("write-to-copied-mount"), "srv/till/pin", "4711"],
  ["run-skip-verify", UNVERIFIED, "pin", "4711"],
  ["a pod with a proxy", UNVERIFIED.replace(/tls-skip-verify.*/, "proxy-address: http://127.0.0.1:1"), "pin", "4711"],
])("run renders %s, and again over its own files", async (_, text, name, content) => {
  const [folder, out] = [
    scratch({ "pod.yaml": text, "s.yaml": 'rack/till: {pin: "4711"}' }),
    scratch({ label: "north" }),
  ];
  for (const _round of [1, 2]) {
    const { code, stderr } = await mimir([
      "run",
      `${folder}/pod.yaml`,
      "--out",
      out,
      "--secrets",
      `${folder}/s.yaml`,
      "--once",
    ]);
    expect(code, stderr).toBe(0);
    expect(readFileSync(join(out, name), "utf8")).toBe(content);
  }
});
