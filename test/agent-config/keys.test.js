import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { readAgentConfig } from "../../agent-config/index.ts";
import { describeFault } from "../../base/errors.ts";
import { container, injected, POLICY, planIn, warningsOf } from "../support/admission.js";
import { autoAuth, configuredPod, inBoth, template } from "../support/agent-configs.js";

const ON = { vaultAnnotations: true };
const OTHER = "https://other.example.test";

async function reading(files, { settings, spec, policy, anyStore } = {}) {
  const pod = await injected(configuredPod(settings, spec), { ...ON, ...policy });
  const plan = await planIn(pod, pod.spec.initContainers[0].name);
  const keys = typeof files === "string" ? inBoth(files) : files;
  const result = readAgentConfig(plan, (key) => (key in keys ? Buffer.from(keys[key]) : undefined), { anyStore });
  const [errors, notes] = [result.problems, result.warnings].map((faults) => faults.map(describeFault).join("\n"));
  return { ...result, errors, notes, plan: (result.sidecar ?? result.init)?.plan };
}

const file = (more) => template("/vault/secrets/a", "x", more);
const sink = (config, more = "") =>
  autoAuth("default", `sink "file" { config = { path = "/vault/secrets/t", ${config} }, ${more} }`);
const listener = (more) => `listener "tcp" { tls_disable = true, ${more} }`;

test("the pod mounts its ConfigMap in the agent alone, waits for a listener, and needs an agent of today", async () => {
  const pod = await injected(configuredPod(), ON);
  expect(pod.spec.volumes).toContainEqual({ name: "vault-config", configMap: { name: "agent" } });
  for (const name of ["mimir-init", "mimir-agent"])
    expect(container(pod, name).volumeMounts).toContainEqual({
      name: "vault-config",
      mountPath: "/vault/configs",
      readOnly: true,
    });
  expect(container(pod, "app").volumeMounts).toEqual([{ name: "vault-secrets", mountPath: "/vault/secrets" }]);
  expect(container(pod, "mimir-agent").lifecycle.postStart.exec.command.join()).toContain("listening");
  expect((await planIn(pod)).version).toBe(2);
  expect(await injected(pod, ON)).toEqual(pod);
});

test("annotations that the ConfigMap replaces are warned of, and have no effect", async () => {
  const settings = {
    role: "other",
    namespace: "team",
    "agent-inject-token": "true",
    "agent-cache-enable": "true",
    "agent-inject-template-a": "{{ broken",
  };
  const warnings = await warningsOf(configuredPod(settings), ON);
  for (const name of Object.keys(settings))
    expect(warnings).toContain(`${name}: Beside agent-configmap it has no effect`);
  const { plan } = await reading(autoAuth(), { settings, policy: { storeNamespace: "all", authPath: "cluster" } });
  expect(plan).toMatchObject({
    auth: { role: "default", path: "kubernetes" },
    templates: [],
    tokenFiles: ["/home/vault/.vault-token"],
  });
  expect([plan.store.namespace, plan.apiProxy]).toEqual([undefined, undefined]);
});

const WHOLE = `vault { address = "${POLICY.storeAddress}/" }
auto_auth {
  method "kubernetes" {
    mount_path = "auth/east/"
    namespace = "team/"
    config = { role = "web" }
  }
  sink "file" { config = { path = "/vault/secrets/token", mode = 0644 } }
}
template_config { static_secret_render_interval = "1m30s", lease_renewal_threshold = 0.5 }
template {
  destination = "/vault/secrets/a"
  perms = "0400"
  left_delimiter = "[["
  error_on_missing_key = true
  exec { command = ["touch", "it's"], timeout = "2m" }
  contents = <<-EOT
  é
  EOT
}
cache {}
api_proxy { use_auto_auth_token = "force" }
listener "tcp" { address = "localhost:8100", tls_disable = "true", agent_api { enable_quit = true } }
`;

const WHOLE_JSON = {
  auto_auth: {
    method: [{ type: "kubernetes", mount_path: "auth/east", namespace: "team", config: { role: "web" } }],
    sinks: [{ sink: { type: "file", config: { path: "/vault/secrets/token", mode: 420 } } }],
  },
  template_config: { static_secret_render_interval: 90, lease_renewal_threshold: 0.5 },
  template: [
    {
      destination: "vault/secrets/a",
      perms: "400",
      left_delimiter: "[[",
      right_delimiter: null,
      error_on_missing_key: true,
      command: ["touch", "it's"],
      command_timeout: "2m",
      contents: "é\n",
    },
  ],
  cache: { use_auto_auth_token: "force" },
  listener: { tcp: { address: "localhost:8100", tls_disable: 1, agent_api: { enable_quit: true } } },
};

const utf16 = (text) => Buffer.from(`\ufeff${text}`, "utf16le");

test.each([
  ["HCL", WHOLE],
  [
    "quoted keys with = before blocks",
    WHOLE.replace(/^( *)(\w+) \{/gm, '$1"$2" = {').replace(/^( *)(\w+) =/gm, '$1"$2" ='),
  ],
  ["keys in capitals", WHOLE.replace(/^ *[a-z_]+(?= [={"])/gm, (key) => key.toUpperCase())],
  ["JSON", JSON.stringify(WHOLE_JSON)],
  ["CRLF with a byte-order mark", `\ufeff${WHOLE.replaceAll("\n", "\r\n")}`],
  ["UTF-16", utf16(WHOLE)],
  ["big-endian UTF-16 JSON", utf16(JSON.stringify(WHOLE_JSON)).swap16()],
])("%s gives the same plan", async (_, text) => {
  const { plan, errors, notes } = await reading(inBoth(text));
  expect([errors, notes]).toEqual(["", ""]);
  expect(plan).toMatchObject({
    store: { address: POLICY.storeAddress, namespace: "team" },
    auth: { path: "east", role: "web" },
    refresh: 90_000,
    renewal: { fraction: 0.5 },
    templates: [{ name: "a", text: "é\n", delimiters: ["[[", "}}"], lenient: false }],
    files: [
      { path: "a", perms: 0o400, onChange: { kind: "exec", command: "touch 'it'\\''s'", timeout: 120_000 } },
      { path: "token", perms: 0o644 },
    ],
    tokenFiles: ["/home/vault/.vault-token", "token"],
    apiProxy: { port: 8100, lendToken: "always", quit: true, uncached: undefined },
  });
});

test.each([
  [`vault { address = "${OTHER}" }`, /NOT_ALLOWED config.hcl:1:9: .*--allow-store/],
  [`vault { address = "${OTHER}" }`, /vault-k8s overrides.* Remove the line to use https:\/\/bao.example.test:8200/],
  ["template { contents = |\n hunter2 }", /:1:23: .*<<EOT heredoc/],
  ['vault { address = "https://me:hunter2@store" }', /:1:9: .*a user or a password/],
  ['vault { tls_skip_verify = "true" }', /NOT_ALLOWED config.hcl:1:9: .*--allow-tls-skip-verify/],
  ['vault { ca_cert = "/etc/ca.pem" }', /:1:9: .*none of the agent's volumes.*tls-secret/],
  ['vault { client_key = "/vault/configs/key" }', /:1:9: client_cert and client_key belong together/],
  ["vault {}\nvault {}", /:2:1: This is a second vault block/],
  ['vault = "hunter2"', /:1:1: vault is a block/],
  ['exit_after_auth = "hunter2"', /:1:1: .*Write true or false/],
  ['exec { command = ["hunter2"] }', /UNSUPPORTED config.hcl:1:1: .*container of its own/],
  ['template_config { static_secret_render_interval = "hunter2" }', /:1:19: .*a duration/],
  [
    template("/etc/app/a", "hunter2"),
    /:2:3: "\/etc\/app\/a" is not a file in \/vault\/secrets or \/home\/vault.*agent-copy-volume-mounts/,
  ],
  [template("/vault/secrets/../../var/run/mimir/state/state.json", "x"), /PATH_INVALID config.hcl:2:3/],
  [template("/vault/configs/a", "x"), /PATH_INVALID config.hcl:2:3/],
  [
    'template { destination = "/vault/secrets/a", source = "/var/run/mimir/state/state.json" }',
    /PATH_INVALID config.hcl:1:46/,
  ],
  ['template { destination = "/vault/secrets/a", source = "/vault/configs/a.tpl" }', /:1:46: .* has no key "a.tpl"/],
  ['template { contents = "hunter2" }', /:1:1: template has no destination/],
  [file() + file(), /FILE_CLASH config.hcl:7:3/],
  [file('source = "/vault/configs/a"'), /:4:3: .*both contents and a source/],
  [file('comand = "hunter2"'), /:4:3: template has no key comand. Did you mean command/],
  [file('perms = "rw"'), /:4:3: .*octal mode/],
  [file("backup = true"), /UNSUPPORTED config.hcl:4:3/],
  [file('user = "app"'), /:4:3: .*agent-run-as-user/],
  [file('exec { command = "a", env { pristine = true } }'), /:4:31: .*env -i/],
  [listener('address = "0.0.0.0:8200"'), /:1:38: .*loopback/],
  [listener('address = "127.0.0.1.example.test:8200"'), /:1:38: .*loopback/],
  ['listener "tcp" { address = "127.0.0.1:8200" }', /:1:1: .*tls_disable = true/],
  ['listener "unix" { address = "/a.sock" }', /:1:1: .*TCP alone/],
  [`${listener("")}\n${listener("")}`, /:2:1: Mimir serves one listener/],
])("mistake %# is an error at its line, with the way out", async (text, message) => {
  const { errors, plan } = await reading(`${text}\n${autoAuth()}`);
  expect(errors).toMatch(message);
  expect(errors).not.toContain("hunter2");
  expect(plan).toBeUndefined();
});

test.each([
  [file(), /:1:1: It has no auto_auth/],
  ["", /:1:1: It has no auto_auth/],
  ['auto_auth { method "cert" {} }', /:1:13: Cert auth needs a client certificate/],
  ["auto_auth {}", /:1:1: auto_auth has no method/],
  ['auto_auth { method "kubernetes" {} }', /:1:13: config.role: It is missing/],
  [
    'auto_auth { method "ldap" { config = { password = "hunter2" } } }',
    /CONFIG_UNSUPPORTED config.hcl:1:13: .*not with "ldap"/,
  ],
  ['auto_auth { method "jwt" { config = { role = "a", path = "/etc/jwt" } } }', /:1:51: .*none of the agent's volumes/],
  ['auto_auth { method "token_file" { config = { token_file_path = "hunter2" } } }', /:1:46: token_file_path names/],
  ['auto_auth { method "gcp" { config = { role = "a", type = "gce" } } }', /METADATA_NOT_ALLOWED config.hcl:1:51/],
  [sink("", 'dh_type = "curve25519", aad = "hunter2"'), /UNSUPPORTED config.hcl:3:.*neither wraps nor encrypts/],
  [sink("", 'wrap_ttl = "5m"'), /UNSUPPORTED config.hcl:3:.*wrap_ttl/],
  [{ "config.hcl": autoAuth() }, /MISSING config-init.hcl: .*agent-pre-populate: "false"/],
  [{ "config-init.hcl": autoAuth() }, /MISSING config.hcl: .*agent-pre-populate-only/],
  [
    { "config-init.hcl": autoAuth("a"), "config.hcl": autoAuth("b") },
    /config.hcl:2:3: Its role is not that of config-init.hcl/,
  ],
])("login %# is an error at its line, with the way out", async (files, message) => {
  const { errors } = await reading(files);
  expect(errors).toMatch(message);
  expect(errors).not.toContain("hunter2");
});

test.each([
  ['pidfile = "hunter2"', /:1:1: .*no key pidfile, so it is ignored.*Did you mean pid_file/],
  ["telemetry { a = 1 }", /:1:1: .*metrics-port/],
  [file("perms = 644"), /:4:3: .*gets mode 0204/],
  [file('sandbox_path = "/a"'), /:4:3: sandbox_path has no effect/],
])("%j is a warning", async (text, message) => {
  const { errors, notes } = await reading(`${text}\n${autoAuth()}`);
  expect([errors, notes]).toEqual(["", expect.stringMatching(message)]);
});

test("keys that change nothing under Mimir pass in silence", async () => {
  const { errors, notes } = await reading(`pid_file = "/home/vault/.pid"
    exit_after_auth = true, log_level = "debug", disable_keep_alives = ["caching"]
    vault { retry { num_retries = 5 }, tls_skip_verify = false }
    cache { persist "kubernetes" { path = "/a" } }
    template_config { exit_on_retry_failure = true }
    ${file('backup = false, create_dest_dirs = true, wait { min = "1s" }')}${autoAuth()}`);
  expect([errors, notes]).toEqual(["", ""]);
});

test("the store and its checks are those that the administrator allows, and the pod's annotations win", async () => {
  const text = `vault { address = "${OTHER}", tls_skip_verify = true, ca_cert = "/vault/tls/a" }\n${autoAuth()}`;
  const policy = { allowedStores: [OTHER], allowTlsSkipVerify: true };
  const own = await reading(text, { policy, settings: { "tls-secret": "tls" } });
  expect(own.notes).toMatch(/:1:9: Mimir uses this store. vault-k8s overrides it/);
  expect(own.plan.store).toMatchObject({
    address: OTHER,
    allowed: [POLICY.storeAddress],
    tls: { skipVerify: true, caPath: "/vault/tls/a" },
  });
  const settings = { "tls-secret": "tls", service: POLICY.storeAddress, "ca-cert": "/vault/tls/b" };
  const annotated = await reading(text, { policy, settings });
  expect(annotated.plan.store).toMatchObject({ address: POLICY.storeAddress, tls: { caPath: "/vault/tls/b" } });
  expect(annotated.notes).toMatch(/:1:9: address has no effect: vault.hashicorp.com\/service/);
});

test.each(["config-init.hcl", "config.hcl"])(
  "where the chart's store is not known, an address in %s alone may be that store",
  async (name) => {
    const files = { ...inBoth(autoAuth()), [name]: `vault { address = "${OTHER}" }\n${autoAuth()}` };
    const { errors, plan } = await reading(files, { anyStore: true });
    expect([errors, plan?.store.address]).toEqual(["", OTHER]);
    expect((await reading(files, { policy: { allowedStores: [OTHER] } })).errors).toContain("Its address is not that");
  },
);

test("a pod with one container needs that container's file alone", async () => {
  const init = await reading(
    { "config-init.hcl": autoAuth() + file() },
    { settings: { "agent-pre-populate-only": "true" } },
  );
  const sidecar = await reading({ "config.hcl": autoAuth() + file() }, { settings: { "agent-pre-populate": "false" } });
  expect([init.sidecar, sidecar.init]).toEqual([undefined, undefined]);
  for (const { plan } of [init, sidecar]) expect(plan).toMatchObject({ templates: [{ name: "a" }], actAtStart: true });
});

test("a copied mount takes files only if it can be written", async () => {
  const volumeMounts = [
    { name: "own", mountPath: "/app" },
    { name: "settings", mountPath: "/app/settings" },
    { name: "own", mountPath: "/data", readOnly: true },
  ];
  const spec = {
    containers: [{ name: "app", volumeMounts }],
    volumes: [
      { name: "own", emptyDir: {} },
      { name: "settings", configMap: { name: "a" } },
    ],
  };
  const to = (path) =>
    reading(autoAuth() + template(path, "x"), { spec, settings: { "agent-copy-volume-mounts": "app" } });
  expect((await to("/app/a")).plan.sharing.folders).toEqual(["/home/vault", "/app"]);
  for (const path of ["/app/settings/a", "/data/a", "/app"])
    expect((await to(path)).errors).toContain("MIMIR_PATH_INVALID");
});

test("a file of nothing but mistakes gets a report of bounded size", async () => {
  const { warnings, problems } = await reading(`${"a=1 ".repeat(100_000)}${"template{} ".repeat(1000)}`);
  expect([warnings.length, problems.length]).toEqual([100, 100]);
});

test("the manual's example is sound", async () => {
  const [, text] = /config\.hcl: \|\n((?: {4}.*\n|\n)+)/.exec(
    readFileSync(new URL("../../docs/agent-configmap.md", import.meta.url), "utf8"),
  );
  const { errors, notes, plan } = await reading(text.replace(/^ {4}/gm, ""));
  expect([errors, notes, plan.templates.length]).toEqual(["", "", 1]);
});
