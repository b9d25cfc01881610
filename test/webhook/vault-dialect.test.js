import { readFileSync } from "node:fs";
import { Command } from "commander";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { addPolicyFlags, policyFrom } from "../../cli/flags/policy-flags.ts";
import { admit } from "../../webhook/admit.ts";
import { dialectOf } from "../../webhook/annotations/dialect.ts";
import { lacksAgent } from "../../webhook/audit.ts";
import * as schema from "../../webhook/vault/schema.ts";
import { VARIANTS } from "../../webhook/vault/variants.ts";
import { container, initOrder, injected, POLICY, planIn, refusalOf, warningsOf } from "../support/admission.js";
import { oddities } from "../support/vault-oddities.js";
import { VAULT, vaultPod } from "../support/vault-pods.js";

const ON = { vaultAnnotations: true };
const verdictOn = (pod, policy) => admit(pod, { ...POLICY, ...ON, ...policy });
const inject = (settings, spec, policy) => injected(vaultPod(settings, spec), { ...ON, ...policy });
const mountsOf = (pod, name) => (container(pod, name).volumeMounts ?? []).map(({ mountPath }) => mountPath);
const patchOf = (...operations) => JSON.stringify(operations.map(([op, path, value]) => ({ op, path, value })));
const MIGRATING = { initContainers: [{ name: "migrate" }], containers: [{ name: "app" }, { name: "proxy" }] };

describe("which pods are injected", () => {
  test("none, until the administrator turns the dialect on", async () => {
    expect(await admit(vaultPod(), POLICY)).toEqual({ outcome: "skipped", warnings: [] });
  });

  test.each([
    ["one that opts out", vaultPod({ "agent-inject": "False", "agent-configmap": "hcl" })],
    ["one that vault-k8s has injected", vaultPod({}, { containers: [{ name: "app" }, { name: "vault-agent" }] })],
    ["one that OpenBao's injector has", vaultPod({}, { initContainers: [{ name: "openbao-agent-init" }] })],
    ["one that turns Mimir off", vaultPod({ "mimir.norncorp.com/inject": "false" })],
  ])("not %s, and the audit does not miss its agent", async (_, pod) => {
    expect(await verdictOn(pod)).toEqual({ outcome: "skipped", warnings: [] });
    expect(lacksAgent(pod, true)).toBe(false);
  });

  test.each([
    [{ "agent-inject-status": "injected" }, "MIMIR_NOT_INJECTED"],
    [{ "agent-inject": undefined }, "MIMIR_NOT_OPTED_IN"],
  ])("%o is left alone with a warning", async (settings, code) => {
    expect(await verdictOn(vaultPod(settings))).toMatchObject({ outcome: "skipped", warnings: [{ code }] });
  });

  test("the audit reports a pod that neither injector has served", async () => {
    expect([lacksAgent(vaultPod(), true), lacksAgent(vaultPod()), lacksAgent(await inject(), true)]).toEqual([
      true,
      false,
      false,
    ]);
  });

  test("an injected pod tells vault-k8s to leave it alone", async () => {
    const { metadata } = await inject({ "agent-inject-status": "update" });
    expect(metadata.annotations[`${VAULT}agent-inject-status`]).toBe("injected");
  });

  test("Mimir's inject decides the dialect, and its tuning may join the other", async () => {
    const moved = vaultPod({ "agent-inject": "false", "mimir.norncorp.com/inject": "true" });
    const tuned = vaultPod({ "mimir.norncorp.com/startup-timeout": "9s" });
    expect([moved, tuned, { spec: {} }].map(dialectOf)).toEqual(["mimir", "vault", undefined]);
    expect(mountsOf(await injected(moved, ON), "app")).toEqual(["/mnt/secrets"]);
    expect((await planIn(await injected(tuned, ON))).startupTimeout).toBe(9000);
  });

  test("OpenBao's prefix wins where a pod has an annotation under both", async () => {
    expect((await planIn(await inject({ "openbao.org/role": "newer" }))).auth.role).toBe("newer");
  });

  test("the chart sends the webhook every prefix that it reads", () => {
    const template = readFileSync("manifests/chart/templates/_vault.tpl", "utf8");
    const prefixes = [...template.matchAll(/'([a-z.]+\/)'/g)].map(([, prefix]) => prefix);
    expect(prefixes.sort()).toEqual(VARIANTS.map(({ prefix }) => prefix).sort());
  });
});

describe("the pod", () => {
  test.each([
    [{}, ["migrate", "mimir-init", "mimir-agent"]],
    [{ "agent-init-first": "true" }, ["mimir-init", "mimir-agent", "migrate"]],
    [{ "agent-pre-populate-only": "true" }, ["migrate", "mimir-init"]],
    [{ "agent-pre-populate": "false" }, ["migrate", "mimir-agent"]],
  ])("with %o runs %j", async (settings, order) => {
    expect(initOrder(await inject(settings, MIGRATING))).toEqual(order);
  });

  test("without pre-populate the app is not held back", async () => {
    const pod = await inject({ "agent-pre-populate": "false" });
    expect(Object.keys(container(pod, "mimir-agent").lifecycle)).toEqual(["preStop"]);
  });

  test("the chosen containers and every init container can write to the folders, and never see the agent's home", async () => {
    const settings = {
      "agent-inject-containers": "app",
      "agent-inject-secret-a": "kv/a",
      "secret-volume-path-a": "/etc/app/",
    };
    const pod = await inject(settings, MIGRATING);
    const mounts = [
      { name: "vault-secrets", mountPath: "/vault/secrets" },
      { name: "vault-secrets-custom-0", mountPath: "/etc/app" },
    ];
    expect(["migrate", "app", "proxy"].map((name) => container(pod, name).volumeMounts)).toEqual([
      mounts,
      mounts,
      undefined,
    ]);
  });

  test("a folder that would hide the agent is mounted elsewhere in it, and a $ in a path stays a $", async () => {
    const pod = await inject({
      "secret-volume-path": "/opt",
      "agent-inject-secret-a": "kv/a",
      "secret-volume-path-a": "/$(HOME)",
    });
    expect(mountsOf(pod, "app")).toEqual(["/opt", "/$(HOME)"]);
    expect(mountsOf(pod, "mimir-init")).not.toContain("/opt");
    expect(container(pod, "mimir-init").args).toContain("/$$(HOME)");
  });

  test("a quote in a secret's path does not end the default template's string", async () => {
    const { templates } = await planIn(await inject({ "agent-inject-secret-a": 'kv/a" "key=written\n' }));
    expect(templates[0].text).toContain('secret "kv/a\\" \\"key=written"}}');
  });

  test.each([
    [{}, {}, { runAsUser: 100, runAsGroup: 1000, runAsNonRoot: true }],
    [{ "agent-run-as-user": "0", "agent-run-as-group": "7" }, {}, { runAsUser: 0, runAsGroup: 7, runAsNonRoot: false }],
    [{ "agent-run-as-same-user": "true" }, {}, { runAsUser: 33, runAsGroup: 1000 }],
    [{ "agent-set-security-context": "false", "agent-run-as-user": "5" }, {}, { runAsUser: undefined }],
    [{}, { "agent-set-security-context": "false" }, { runAsUser: undefined, runAsGroup: undefined }],
    [{ "agent-run-as-user": "5" }, { "agent-set-security-context": "false" }, { runAsUser: 5 }],
  ])("with %o over the defaults %o the agent is %o", async (settings, vaultDefaults, expected) => {
    const spec = { containers: [{ name: "app", securityContext: { runAsUser: 33 } }] };
    const { securityContext } = container(await inject(settings, spec, { vaultDefaults }), "mimir-agent");
    for (const [field, value] of Object.entries(expected)) expect(securityContext[field], field).toBe(value);
  });

  test("an empty or zero limit is none", async () => {
    const settings = {
      "agent-limits-mem": "",
      "agent-limits-cpu": "0",
      "agent-requests-cpu": "250m",
      "agent-limits-ephemeral": "1Gi",
    };
    expect(container(await inject(settings), "mimir-init").resources).toEqual({
      requests: { cpu: "250m", memory: "32Mi" },
      limits: { "ephemeral-storage": "1Gi" },
    });
  });

  test("login is as under vault-k8s, whatever audience Mimir's own pods have", async () => {
    const settings = { role: undefined, "auth-config-role": "web", namespace: "team", "auth-path": "auth/east" };
    const { auth, store } = await planIn(await inject(settings, {}, { tokenAudience: "mimir" }));
    expect([auth, store.namespace]).toEqual([{ path: "east", role: "web" }, "team"]);
  });

  test("an allowed proxy replaces the administrator's", async () => {
    const policy = {
      allowedProxies: ["http://egress:3128"],
      agentEnv: [{ name: "HTTPS_PROXY", value: "http://usual" }],
    };
    const { env } = container(await inject({ "proxy-address": "egress:3128" }, {}, policy), "mimir-init");
    expect(env.filter(({ name }) => name === "HTTPS_PROXY")).toEqual([{ name: "HTTPS_PROXY", value: "egress:3128" }]);
  });

  test("each JSON patch changes its own container", async () => {
    const pod = await inject({
      "agent-json-patch": patchOf(
        ["replace", "/securityContext/seLinuxOptions", { level: "s0" }],
        ["add", "/lifecycle", {}],
      ),
      "agent-init-json-patch": patchOf(
        ["add", "/volumeMounts/-", { name: "ca", mountPath: "/ca" }],
        ["remove", "/resources/limits"],
      ),
      "ca-cert": "/ca/ca.crt",
    });
    const [init, agent] = pod.spec.initContainers;
    expect([agent.securityContext.seLinuxOptions, init.securityContext.seLinuxOptions]).toEqual([
      { level: "s0" },
      undefined,
    ]);
    expect([init.resources.limits, agent.resources.limits.cpu]).toEqual([undefined, "500m"]);
    expect(agent.lifecycle).toHaveProperty("preStop");
    expect(mountsOf(pod, "mimir-init")).toContain("/ca");
  });

  test.each([
    ...Object.entries(oddities({ kv: "team" })).map(([name, { annotations }]) => [name, annotations]),
    ["copied mounts", { "agent-copy-volume-mounts": "app", "tls-secret": "tls", "agent-cache-enable": "true" }],
    ["a JSON patch", { "agent-json-patch": patchOf(["add", "/env/0", { name: "A", value: "b" }]) }],
  ])("a second call changes nothing, even after another init container is added: %s", async (_, settings) => {
    const pod = await inject(settings, MIGRATING);
    pod.spec.initContainers.push({ name: "later", volumeMounts: container(pod, "migrate").volumeMounts });
    expect((await verdictOn(pod)).patch).toEqual([]);
  });
});

const app = (fields) => ({ containers: [{ name: "app", ...fields }] });
const jsonPatch = (...operations) => ({ "agent-json-patch": patchOf(...operations) });

test.each([
  [{ "agent-inject": "yes" }, "agent-inject", /neither true nor false/],
  [{ "agent-inject": true }, "agent-inject", /Put it in quotes/],
  [{ role: undefined }, "role", /missing/],
  [{ role: undefined, "agent-configmap": "Not A Name" }, "agent-configmap", /lower-case/],
  [{ role: undefined, "auth-type": "ldap" }, "auth-type", /kubernetes, jwt, approle/],
  [{ "auth-type": "jwt" }, "auth-config-path", /missing/],
  [{ service: "https://elsewhere:8200" }, "service", /--allow-store/],
  [{ "tls-skip-verify": "true" }, "tls-skip-verify", /--allow-tls-skip-verify/],
  [{ "proxy-address": "http://me:hunter2@egress" }, "proxy-address", /: http:\/\/egress is not.*--allow-proxy/],
  [{ "ca-cert": "/vault/tls/ca.crt" }, "ca-cert", /tls-secret/],
  [{ "tls-secret": "tls", "client-cert": "/vault/tls/tls.crt" }, "client-cert", /no client-key/],
  [
    { "agent-inject-template-a": '{{ with secret "a" }}{{ .Data.data.db-password }}{{ end }}' },
    "agent-inject-template-a:1:",
    /index/,
  ],
  [
    { "agent-inject-secret-a": "kv/a", "agent-inject-file-a": "../../etc/a" },
    "agent-inject-file-a",
    /secret-volume-path-a/,
  ],
  [{ "agent-inject-secret-A": "kv/a", "agent-inject-secret-a": "kv/b" }, "agent-inject-secret-a", /clashes/],
  [{ "agent-inject-secret-token": "kv/a", "agent-inject-token": "true" }, "agent-inject-secret-token", /clashes/],
  [{ "agent-inject-secret-a": "kv/a", "agent-inject-perms-a": "rw" }, "agent-inject-perms-a", /octal/],
  [{ "agent-requests-cpu": "2", "agent-limits-cpu": "1" }, "agent-requests-cpu", /above/],
  [{ "agent-run-as-same-user": "true" }, "agent-run-as-same-user", /names no runAsUser/],
  [{ "agent-pre-populate": "false", "agent-pre-populate-only": "true" }, "agent-pre-populate-only", /no agent/],
  [{ "agent-service-account-token-volume-name": "none" }, "agent-service-account-token-volume-name", /projected/],
  [{ "mimir.norncorp.com/inject": "true" }, "agent-inject", /MIMIR_TWO_DIALECTS/],
  [{ "agent-json-patch": "{" }, "agent-json-patch", /not a JSON patch/],
  [jsonPatch(["replace", "/image", "other"]), "agent-json-patch", /administrator/],
  [jsonPatch(["add", "/args/-", "--once"]), "agent-json-patch", /administrator/],
  [jsonPatch(["add", "/envFrom", []]), "agent-json-patch", /administrator/],
  [jsonPatch(["replace", "/env/0/value", "{}"]), "agent-json-patch", /MIMIR_PLAN/],
  ...["MIMIR_PLAN", "MIMIR_PLAN_2", "NODE_OPTIONS", "LD_PRELOAD", "https_proxy"].map((name) => [
    jsonPatch(["add", "/env/-", { name, value: "x" }]),
    "agent-json-patch",
    new RegExp(`sets ${name},`),
  ]),
  [jsonPatch(["add", "/volumeMounts/-", { name: "own", mountPath: "/opt//mimir/" }]), "agent-json-patch", /hide/],
  [jsonPatch(["remove", "/volumeMounts/0"]), "agent-json-patch", /mount at \/vault\/secrets/],
  [jsonPatch(["replace", "/env", "text"]), "agent-json-patch", /wrong shape/],
  [jsonPatch(["add", "/resources/__proto__/x", 1]), "agent-json-patch", /does not fit/],
  [jsonPatch(["replace", "/securityContext/runAsUser", 5]), "agent-json-patch", /different users/],
])("%j is refused for one reason, at %s", async (settings, place, message) => {
  const { problems } = await verdictOn(vaultPod(settings));
  expect(problems.map((problem) => problem.place.slice(0, VAULT.length + place.length))).toEqual([VAULT + place]);
  expect(await refusalOf(vaultPod(settings), ON)).toMatch(message);
});

test("clashes with the pod itself are told in vault-k8s's terms", async () => {
  const spec = {
    ...app({ volumeMounts: [{ name: "own", mountPath: "/vault/secrets/" }] }),
    shareProcessNamespace: false,
  };
  const refusal = await refusalOf(
    vaultPod({ "agent-share-process-namespace": "true", "mimir.norncorp.com/mode": "init" }, spec),
    ON,
  );
  expect(refusal).toContain(`${VAULT}secret-volume-path`);
  expect(refusal).toContain("shareProcessNamespace: false");
  expect(refusal).toContain("MIMIR_TWO_DIALECTS mimir.norncorp.com/mode");
});

const command = (text) => ({ "agent-inject-secret-a": "kv/a", "agent-inject-command-a": text });

test.each([
  [{ "vault-addr": "https://a" }, /ignores it.*Did you mean service\?/],
  [{ "agent-inject-tokn": "true" }, /Did you mean agent-inject-token\?/],
  [{ "agent-inject-perms": "0400" }, /Did you mean agent-inject-perms-NAME\?/],
  [{ "agent-inject-secret-db": "kv/a", "agent-inject-perms-DB": "0400" }, /perms-DB: No secret.*the name db\?/],
  [{ "agent-inject-secret-db": "kv/a", "agent-inject-secret-db-version": "2" }, /a file of its own/],
  [{ "agent-image": "hashicorp/vault:1.15" }, /image that the administrator chose/],
  [{ "agent-telemetry-prometheus_retention_time": "5s" }, /metrics-port/],
  [{ "agent-inject-containers": "app, app" }, /no container " app"/],
  [{ "agent-copy-volume-mounts": "ap" }, /nothing is copied/],
  [{ "agent-limits-mem": "16Mi" }, /may be killed/],
  [{ "agent-inject-token": "true" }, /mode 0640.*fsGroup/],
  [command("sleep 1 && /usr/bin/curl -X POST localhost/reload || true"), /no curl\. Use wget/],
  [command("sh -c 'jq . /vault/secrets/a'"), /no jq/],
  [command("kill -HUP $(pidof app)"), /agent-share-process-namespace/],
])("%j is admitted with a warning", async (settings, message) => {
  expect((await verdictOn(vaultPod(settings))).outcome).toBe("injected");
  expect(await warningsOf(vaultPod(settings), ON)).toMatch(message);
});

test("what works as it did gets no warning", async () => {
  const settings = {
    ...command("/vault/secrets/a; chown vault /vault/secrets/curl; pkill -HUP bash"),
    ...Object.fromEntries(schema.NEEDLESS.map((name) => [name, "1"])),
    "agent-share-process-namespace": "true",
    "log-format": "json",
    "agent-configmap": "",
    "ca-cert": "/run/secrets/kubernetes.io/serviceaccount/ca.crt",
  };
  expect(await verdictOn(vaultPod(settings))).toMatchObject({ outcome: "injected", warnings: [] });
});

describe("the administrator's flags", () => {
  function policyOf(...args) {
    const parser = addPolicyFlags(new Command().exitOverride(), { storeAddress: "https://store", agentImage: "mimir" });
    return policyFrom(parser.parse(args, { from: "user" }).opts(), 37);
  }

  test("give defaults that a pod may override", async () => {
    const policy = policyOf("--vault-annotations", "--vault-default", "log-level=trace", "--vault-default", "role=all");
    const { logLevel, auth } = await planIn(await inject({}, {}, policy));
    expect([logLevel, auth.role]).toEqual(["debug", "default"]);
    expect(() => policyOf("--vault-default", "agent-run-as-user=root")).toThrow(/--vault-default agent-run-as-user/);
    expect(() => policyOf("--vault-default", "agent-inject=true")).toThrow(/not a pod-wide annotation/);
  });

  test.each([
    ["false", false],
    ["", false],
    ["true", true],
  ])("MIMIR_ALLOW_TLS_SKIP_VERIFY=%s is %s", (value, allowed) => {
    vi.stubEnv("MIMIR_ALLOW_TLS_SKIP_VERIFY", value);
    onTestFinished(() => vi.unstubAllEnvs());
    expect(policyOf().allowTlsSkipVerify).toBe(allowed);
  });
});

test("the guide's table gives each annotation the status that the code does", () => {
  const guide = readFileSync("docs/vault-k8s.md", "utf8");
  const rows = [...guide.matchAll(/^\| (`.*?`) +\| (Works|Restricted|Not needed|Ignored|Refused) +\|/gm)];
  const listed = rows.flatMap(([, names, status]) =>
    names.split(", ").map((name) => `${name.slice(1, -1)}: ${status.replace("Restricted", "Works")}`),
  );
  const having = (status, names) => names.map((name) => `${name.replace(/-$/, "-KEY")}: ${status}`);
  expect(listed.sort()).toEqual(
    [
      ...having("Works", [...Object.keys(schema.POD_ANNOTATIONS), schema.AUTH_CONFIG]),
      ...having(
        "Works",
        Object.keys(schema.FILE_ANNOTATIONS).map((kind) => `${kind}-NAME`),
      ),
      ...having("Not needed", schema.NEEDLESS),
      ...having("Ignored", Object.keys(schema.IGNORED)),
    ].sort(),
  );
  for (const name of schema.MIMIR_ONLY_ANNOTATIONS) expect(guide).toContain(`\`${name}\``);
});
