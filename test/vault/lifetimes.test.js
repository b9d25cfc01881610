// What Mimir does with each kind of reply that a real OpenBao can give. other-engines.test.js has the rest.
import { execFileSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { sealEnvelope } from "../../base/envelope.ts";
import { NAMESPACE, operatorOn } from "../operator/running-operator.js";
import { replyWith, startFaultProxy } from "../support/fault-proxy.js";
import { createPod } from "../support/pods.js";
import { scratch } from "../support/scratch.js";
import { grant, unique, useStore } from "../support/store.js";

const store = useStore({ database: true, pki: true });
const post = (path, body = {}) => store.call("POST", path, body);
const EVERYTHING = grant(["*", "auth/token/create*"], ["read", "create", "update", "sudo"]);

beforeAll(async () => {
  for (const type of ["ssh", "totp", "transit", "rabbitmq", "kubernetes"]) await post(`sys/mounts/${type}`, { type });
  await post("sys/auth/approle", { type: "approle" });
  await post("ssh/config/ca", { key_type: "ssh-ed25519" });
  await post("ssh/roles/user", {
    key_type: "ca",
    allow_user_certificates: true,
    allowed_users: "*",
    default_user: "u",
  });
  await post("pki/roles/leased", { allow_any_name: true, key_type: "ec", ttl: "1h", generate_lease: true });
  await post("transit/keys/app");
  await store.put("api/tick", { k: "v" });
});

const call = (path, args = []) => `secret ${[path, ...args].map((each) => JSON.stringify(each)).join(" ")}`;
const field = (name, path, ...args) => `{{ (${call(path, args)}).${name} }}`;
const tokenFrom = (...request) => field("Auth.ClientToken", ...request);

/** A pod with one file for each of `templates`, behind a proxy that counts its requests. It is not started yet. */
async function podOf(templates, { login, ...settings } = {}) {
  const via = await startFaultProxy(store);
  const role = await store.role(unique("role"), { policy: EVERYTHING, ...login });
  const files = Object.fromEntries(Object.entries(templates).map(([name, text]) => [`template-${name}`, text]));
  const tick = { "template-tick": '{{ secret "api/tick" "k" }}', "refresh-tick": "1s" };
  const pod = await createPod(store, { role, refresh: "1s", ...tick, ...files, ...settings }, { via });
  const requestsTo = (path) => via.requests.filter(({ line }) => line.replace(/^\w+ /, "") === path).length;
  return Object.assign(pod, {
    via,
    role,
    requestsTo,
    async run() {
      await pod.init();
      pod.agent = await pod.startAgent();
      return pod;
    },
    async refreshes(count) {
      const before = requestsTo("api/tick");
      await expect.poll(() => requestsTo("api/tick")).toBeGreaterThanOrEqual(before + count);
    },
    /** Waits for the file to change. Gives the old and the new text. */
    async replacementOf(name) {
      const old = pod.read(name);
      await expect.poll(() => pod.read(name)).not.toBe(old);
      return [old, pod.read(name)];
    },
  });
}

const running = async (...options) => (await podOf(...options)).run();

const succeeds = (request) =>
  request.then(
    () => true,
    () => false,
  );
const lives = (token) => succeeds(post("auth/token/lookup", { token }));
const renewalsOf = (via, token) =>
  via.requests.filter(({ line, headers }) => /renew-self/.test(line) && headers["x-vault-token"] === token).length;

async function tokenRole(settings) {
  const name = unique("app");
  await post(`auth/token/roles/${name}`, { allowed_policies: "default", ...settings });
  return `auth/token/create/${name}`;
}

async function appRole(settings) {
  const path = unique("auth/approle/role/app");
  await post(path, settings);
  return { path, roleId: (await store.call("GET", `${path}/role-id`)).data.role_id };
}

describe("a token that a template made", () => {
  test("is renewed with its own token past its first period, also by an agent that has restarted", async () => {
    const path = await tokenRole({ token_period: "5s" });
    const pod = await running({ token: tokenFrom(path, "policies=default") }, { refresh: "never" });
    const token = pod.read("token");
    await expect.poll(() => renewalsOf(pod.via, token)).toBeGreaterThanOrEqual(1);
    await pod.agent.stop("SIGKILL");
    await pod.startAgent();
    await expect.poll(() => renewalsOf(pod.via, token)).toBeGreaterThanOrEqual(3);
    expect([pod.read("token"), await lives(token), pod.requestsTo(path)]).toEqual([token, true, 1]);
  });

  test("by logging in is renewed too", async () => {
    const { roleId } = await appRole({ bind_secret_id: false, token_bound_cidrs: "127.0.0.1/32", token_ttl: "5s" });
    const pod = await running({ token: tokenFrom("auth/approle/login", `role_id=${roleId}`) });
    await expect.poll(() => renewalsOf(pod.via, pod.read("token"))).toBeGreaterThanOrEqual(2);
    expect(pod.requestsTo("auth/approle/login")).toBe(1);
  });

  test.each([
    ["reaches its maximum", ["policies=default", "ttl=5s", "explicit_max_ttl=6s"]],
    ["is a batch token", ["policies=default", "ttl=6s", "type=batch"]],
    ["may not renew itself", ["policies=none", "ttl=6s", "no_default_policy=true"]],
  ])("is replaced while it still works if it %s", async (_, args) => {
    const pod = await running({ token: tokenFrom("auth/token/create", ...args) });
    const tokens = await pod.replacementOf("token");
    expect(await Promise.all(tokens.map(lives))).toEqual([true, true]);
    expect([pod.requestsTo("auth/token/create"), pod.agent.stderr.includes("revoked")]).toEqual([2, false]);
  });

  test("is replaced once it has been revoked, without a new login", async () => {
    const pod = await running({ token: tokenFrom("auth/token/create", "policies=default", "ttl=1h") });
    const replaced = pod.replacementOf("token");
    await post("auth/token/revoke", { token: pod.read("token") });
    expect([await lives((await replaced)[1]), pod.via.count(/login/)]).toEqual([true, 1]);
  });

  test("is left alone if it has a number of uses, or is bound to other addresses", async () => {
    const bound = await tokenRole({ token_bound_cidrs: "192.0.2.0/24", token_period: "1h" });
    const pod = await running({
      limited: tokenFrom("auth/token/create", "policies=default", "ttl=1h", "num_uses=2"),
      bound: tokenFrom(bound, "policies=default"),
    });
    await pod.refreshes(3);
    const { data } = await post("auth/token/lookup", { token: pod.read("limited") });
    expect([data.num_uses, pod.requestsTo("auth/token/create"), pod.requestsTo(bound)]).toEqual([2, 1, 1]);
  });

  test("ends with the login and with the pod, unless it is an orphan", async () => {
    const pod = await running({
      child: tokenFrom("auth/token/create", "policies=default", "ttl=1h"),
      orphan: tokenFrom(await tokenRole({ orphan: true }), "policies=default", "ttl=1h"),
    });
    const orphan = pod.read("orphan");
    const replaced = pod.replacementOf("child");
    await post("auth/token/revoke-accessor", { accessor: (await store.tokensOf(pod.role))[0] });
    const [, child] = await replaced;
    await pod.refreshes(2);
    expect([pod.read("orphan"), await lives(child)]).toEqual([orphan, true]);
    expect(await pod.agent.stop()).toBe(0);
    expect([await lives(child), await lives(orphan)]).toEqual([false, true]);
  });

  test("for a MimirSecret is renewed by the next operator, and revoked with the resource", async () => {
    const via = await startFaultProxy(store);
    const [role, path] = [
      await store.role(unique("role"), { policy: EVERYTHING }),
      await tokenRole({ token_period: "6s" }),
    ];
    const operator = await operatorOn({ ...store, address: via.address });
    // Another resource keeps the shared login alive, so the token does not just end with that.
    const other = { metadata: { name: "other" }, spec: { mimirPath: "api/tick", role } };
    operator.cluster.patch("mimirsecrets", NAMESPACE, "other", other);
    const templates = { token: tokenFrom(path, "policies=default") };
    await operator.apply({ mimirPath: "api/tick", role, target: { templates } });
    const { token } = operator.data();
    await operator.stopFirstReplica();
    const before = renewalsOf(via, token);
    operator.startReplica();
    await expect.poll(() => renewalsOf(via, token)).toBeGreaterThanOrEqual(before + 2);
    expect([operator.data().token, await lives(token)]).toEqual([token, true]);
    operator.cluster.delete("mimirsecrets", NAMESPACE, "app");
    await expect.poll(() => operator.logged.join("\n")).toContain("cleared up");
    expect([await lives(token), (await store.tokensOf(role)).length]).toEqual([false, 1]);
  });
});

function signingRequest() {
  const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", join(scratch(), "key")];
  return String(execFileSync("openssl", ["req", "-new", ...key, "-subj", "/CN=a.example.test"], { stdio: "pipe" }));
}

async function oidcRole(ttl) {
  const name = unique("oidc");
  await post(`identity/oidc/key/${name}`, { allowed_client_ids: "*", algorithm: "ES256" });
  await post(`identity/oidc/role/${name}`, { key: name, ttl });
  return `identity/oidc/token/${name}`;
}

function sshEnd(certificate) {
  const text = execFileSync("ssh-keygen", ["-Lf", "-"], { input: certificate, env: { ...process.env, TZ: "UTC" } });
  return Date.parse(`${/Valid: from \S+ to (\S+)/.exec(text)[1]}Z`);
}

describe("what is minted", () => {
  test("is kept through refreshes, a SIGHUP and a restart, if its reply says that it lasts", async () => {
    const [day, forever, custom] = await Promise.all(
      ["24h", 0, "24h"].map((secret_id_ttl) => appRole({ secret_id_ttl })),
    );
    const [csr, name] = [`csr=${signingRequest()}`, "common_name=a.example.test"];
    await post("ssh/roles/otp", { key_type: "otp", default_user: "u", cidr_list: "127.0.0.0/8" });
    await post("pki/roles/der", { allow_any_name: true, key_type: "ec", ttl: "1h" });
    const requests = [
      [`${day.path}/secret-id`, ""],
      [`${forever.path}/secret-id`, ""],
      [`${custom.path}/custom-secret-id`, "secret_id=chosen"],
      [await oidcRole("1h")],
      ["pki/sign/web", csr, name],
      ["pki/sign-verbatim", csr, "ttl=1h"],
      ["pki/issuer/default/issue/web", name, "format=pem_bundle"],
      ["pki/issue/der", name, "format=der"],
      ["pki/issue/leased", name],
      ["ssh/issue/user", "key_type=ed25519", "ttl=1h"],
      ["ssh/creds/otp", "ip=127.0.0.1"],
      ["transit/datakey/plaintext/app", ""],
    ];
    const pod = await running(Object.fromEntries(requests.map((each, n) => [n, field("Data | toJSON", ...each)])));
    await pod.agent.stop("SIGKILL");
    (await pod.startAgent()).signal("SIGHUP");
    await pod.refreshes(3);
    expect(requests.map(([path]) => [path, pod.requestsTo(path)])).toEqual(requests.map(([path]) => [path, 1]));
    expect(pod.generation()).toBe("..mimir_1");
  });

  test("is minted at each refresh, if its reply says nothing of its end", async () => {
    await post("sys/policies/password/app", { policy: 'length = 20\nrule "charset" { charset = "abcdef" }' });
    const { path } = await appRole({ secret_id_num_uses: 1 });
    const pod = await running({
      password: field("Data.password", "sys/policies/password/app/generate"),
      bytes: field("Data.random_bytes", "sys/tools/random", ""),
      "one-use": field("Data.secret_id", `${path}/secret-id`, ""),
    });
    await Promise.all(["password", "bytes", "one-use"].map(pod.replacementOf));
  });

  test("a secret ID is replaced while it still logs in, whatever `refresh` says", async () => {
    const { path, roleId } = await appRole({ secret_id_ttl: "6s" });
    const pod = await running({ id: field("Data.secret_id", `${path}/secret-id`, "") }, { refresh: "never" });
    const logsIn = (secret_id) => succeeds(post("auth/approle/login", { role_id: roleId, secret_id }));
    expect(await Promise.all((await pod.replacementOf("id")).map(logsIn))).toEqual([true, true]);
  });

  test("a certificate with a lease is replaced when that is revoked or nears its end, as is a one-time password", async () => {
    await post("pki/roles/revoked", { allow_any_name: true, key_type: "ec", ttl: "1h", generate_lease: true });
    await post("sys/mounts/otp", { type: "ssh", config: { default_lease_ttl: "5s" } });
    await post("otp/roles/app", { key_type: "otp", default_user: "u", cidr_list: "127.0.0.0/8" });
    const templates = {
      revoked: field("Data.serial_number", "pki/issue/revoked", "common_name=a"),
      brief: field("Data.serial_number", "pki/issue/leased", "common_name=a", "ttl=5s"),
      otp: field("Data.key", "otp/creds/app", "ip=127.0.0.1"),
    };
    const pod = await running(templates, { "refresh-brief": "never", "refresh-otp": "never" });
    const replaced = Promise.all(Object.keys(templates).map(pod.replacementOf));
    await post("sys/leases/revoke-prefix/pki/issue/revoked");
    await replaced;
    expect(pod.requestsTo("pki/issue/revoked")).toBe(2);
  });

  // The proxy gives a certificate whose end has passed.
  test("a certificate that has ended on arrival is warned of, shown as expired, and not issued in a loop", async () => {
    const pod = await podOf({ cert: field("Data.certificate", "pki/issue/web", "common_name=a.example.test") });
    const fault = replyWith(200, { lease_id: "pki/issue/web/1", data: { certificate: "c", expiration: 1000 } });
    Object.assign(pod.via, { only: /^(PUT|POST) pki/, fault });
    await (await pod.run()).refreshes(3);
    expect(pod.agent.stderr).toContain("has ended already");
    expect((await pod.status()).stdout).toContain("expired");
    expect(pod.requestsTo("pki/issue/web")).toBeLessThanOrEqual(2);
  });

  test("an identity token is replaced while it is still active", async () => {
    const pod = await running({ jwt: field("Data.token", await oidcRole("7s")) }, { refresh: "never" });
    const [token] = await pod.replacementOf("jwt");
    expect(await post("identity/oidc/introspect", { token })).toEqual({ active: true });
  });

  test("an SSH certificate ends when it says so itself, for each type of key", async () => {
    const types = ["ed25519", "ecdsa", "rsa"];
    const signed = (type) => {
      const file = join(scratch(), "key");
      execFileSync("ssh-keygen", ["-q", "-t", type, "-N", "", "-f", file]);
      return field("Data.signed_key", "ssh/sign/user", `public_key=${readFileSync(`${file}.pub`)}`, "ttl=1h");
    };
    const brief = field("Data.signed_key", "ssh/issue/user", "key_type=ed25519", "ttl=5s");
    const templates = { brief, ...Object.fromEntries(types.map((type) => [type, signed(type)])) };
    const pod = await running(templates, { refresh: "never" });
    await pod.replacementOf("brief");
    const { files } = JSON.parse((await pod.status("--json")).stdout);
    for (const type of types) expect(files.find(({ file }) => file === type).expiresAt).toBe(sshEnd(pod.read(type)));
  });

  // The proxy takes `expiration` out of OpenBao's reply, as other issuers of certificates, such as KMIP, leave it out.
  test.each(["pem", "pem_bundle", "der"])(
    "a %s certificate with no `expiration` goes by its NotAfter",
    async (format) => {
      const { data } = await post("pki/issue/web", { common_name: "a.example.test", format });
      const pod = await podOf({ cert: field("Data.certificate", "pki/issue/web", "common_name=a.example.test") });
      const fault = replyWith(200, { data: { ...data, expiration: undefined } });
      Object.assign(pod.via, { only: /^(PUT|POST) pki/, fault });
      await (await pod.run()).refreshes(1);
      const { files } = JSON.parse((await pod.status("--json")).stdout);
      const { validTo } = new X509Certificate(
        format === "der" ? Buffer.from(data.certificate, "base64") : data.certificate,
      );
      expect(files.find(({ file }) => file === "cert").expiresAt).toBe(Date.parse(validTo));
    },
  );

  test("a wrapped secret is unwrapped once, and a new wrapping token is kept", async () => {
    const headers = { "X-Vault-Token": store.rootToken, "X-Vault-Wrap-TTL": "1h" };
    const wrapped = async () => (await (await fetch(`${store.address}/v1/api/tick`, { headers })).json()).wrap_info;
    const pod = await running({
      k: field("Data.k", "sys/wrapping/unwrap", `token=${(await wrapped()).token}`),
      ttl: field("WrapInfo.TTL", "sys/wrapping/rewrap", `token=${(await wrapped()).token}`),
    });
    await pod.refreshes(2);
    expect([pod.read("k"), pod.read("ttl"), pod.via.count(/^(PUT|POST) sys\/wrapping/)]).toEqual(["v", "3600", 2]);
  });

  // OpenBao's own engines, with one stand-in for RabbitMQ's management API and for Kubernetes's TokenRequest.
  test("a RabbitMQ user is renewed, and a Kubernetes token is kept for its lease", async () => {
    const part = (json) => Buffer.from(JSON.stringify(json)).toString("base64url");
    const status = { token: `${part({ alg: "RS256" })}.${part({ iat: 1000, exp: 4600 })}.c2ln` };
    const backend = createServer((_, response) => {
      const body = { apiVersion: "authentication.k8s.io/v1", kind: "TokenRequest", status };
      replyWith(201, body, { "Content-Type": "application/json" })(response);
    });
    await once(backend.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void backend.close().closeAllConnections());
    const address = `http://127.0.0.1:${backend.address().port}`;
    const account = { username: "u", password: "p", verify_connection: false };
    await post("rabbitmq/config/connection", { connection_uri: address, ...account });
    await post("rabbitmq/config/lease", { ttl: 5, max_ttl: 3600 });
    await post("rabbitmq/roles/app", { tags: "management" });
    await post("kubernetes/config", { kubernetes_host: address, service_account_jwt: "x", disable_local_ca_jwt: true });
    const role = { allowed_kubernetes_namespaces: "*", service_account_name: "app", token_default_ttl: "1h" };
    await post("kubernetes/roles/app", role);
    const pod = await running({
      user: field("Data.username", "rabbitmq/creds/app"),
      token: field("Data.service_account_token", "kubernetes/creds/app", "kubernetes_namespace=shop"),
    });
    await expect.poll(() => pod.via.count(/leases\/renew/)).toBeGreaterThanOrEqual(2);
    expect(["rabbitmq/creds/app", "kubernetes/creds/app"].map(pod.requestsTo)).toEqual([1, 1]);
  });
});

describe("a countdown", () => {
  /** OpenBao rotates a static role as it is made. So the proxy takes last_vault_rotation out, as Vault does until then. */
  async function staticRolePod(rotation_period, settings) {
    const username = unique("fixed");
    await store.postgres.query(`create role ${username} login password 'x'`);
    await post(`database/static-roles/${username}`, { db_name: "pg", username, rotation_period });
    const path = `database/static-creds/${username}`;
    const pod = await podOf({}, { secrets: path, ...settings });
    pod.via.only = /^GET database/;
    pod.via.fault = async (response) => {
      const reply = await store.call("GET", path);
      replyWith(200, { ...reply, data: { ...reply.data, last_vault_rotation: undefined } })(response);
    };
    return Object.assign(await pod.run(), { path });
  }

  test("of a static role that has not rotated yet changes no file", async () => {
    const pod = await staticRolePod("1h");
    await expect.poll(() => pod.requestsTo(pod.path)).toBeGreaterThanOrEqual(4);
    expect(pod.generation()).toBe("..mimir_1");
  });

  test("of such a role brings the new password, whatever `refresh` says", async () => {
    const pod = await staticRolePod("5s", { refresh: "never" });
    await pod.replacementOf(`${pod.path}/password`);
    await expect.poll(() => store.postgres.accepts(pod.login(pod.path))).toBe(true);
  });

  test("of a TOTP code or a token's description changes no file, and a new code comes when the old one ends", async () => {
    const key = { generate: true, exported: false, issuer: "a", account_name: "b" };
    await post("totp/keys/slow", { ...key, period: 1e9 });
    await post("totp/keys/fast", { ...key, period: 3 });
    const fast = { fast: field("Data.code", "totp/code/fast") };
    const pod = await running(fast, { secrets: "totp/code/slow,auth/token/lookup-self", "refresh-fast": "never" });
    const before = pod.read("secrets.env");
    await Promise.all([pod.replacementOf("fast"), pod.refreshes(3)]);
    expect(pod.read("secrets.env")).toBe(before);
  });
});

describe("a stored secret whose keys are named like lifetimes", () => {
  const lookalike = {
    token: "t",
    token_ttl: 3600,
    client_id: "c",
    secret_id: "s",
    secret_id_ttl: 3600,
    rotation_period: 60,
  };

  test.each(["detected", "hidden"])("is still followed, with its mount %s", async (mount) => {
    const paths = [`api/${mount}/static-creds/a`, `api/${mount}/token`, `secret/${mount}/token`];
    const putAll = (ttl) => Promise.all(paths.map((path) => store.put(path, { ...lookalike, ttl })));
    await putAll(3600);
    const typed = paths.map((path) => path.replace("secret/", "secret/data/"));
    const pod = await podOf(
      { key: field("Data.plaintext", "transit/datakey/plaintext/app", "") },
      { secrets: typed.join() },
    );
    if (mount === "hidden") Object.assign(pod.via, { only: /ui\/mounts\//, fault: replyWith(404) });
    await (await pod.run()).refreshes(1);
    await putAll(7200);
    await expect.poll(() => typed.map((path) => pod.read(`${path}/ttl`))).toEqual(["7200", "7200", "7200"]);
    expect(pod.requestsTo("transit/datakey/plaintext/app")).toBe(1);
  });
});

test("a token, a secret ID and a static role that an earlier release saved are carried on, and none is minted again", async () => {
  const [tokenPath, { path }] = [await tokenRole({ token_period: "6s" }), await appRole({ secret_id_ttl: "24h" })];
  await store.postgres.query("create role saved login password 'x'");
  await post("database/static-roles/saved", { db_name: "pg", username: "saved", rotation_period: "5s" });
  const pod = await podOf(
    {
      token: tokenFrom(tokenPath, "policies=default"),
      id: field("Data.secret_id", `${path}/secret-id`, ""),
      password: field("Data.password", "database/static-creds/saved"),
    },
    { "refresh-password": "never" },
  );
  await pod.init();
  // That release never renewed a token, and polled whatever else had no lease.
  editState(pod, ({ holdings }) => {
    for (const entry of holdings) {
      const isToken = entry.request.path === tokenPath;
      const term = { ...entry.upkeep.term, renewable: false };
      entry.upkeep = isToken ? { kind: "credential", term, parent: 1 } : { kind: "poll" };
      entry.version.credential = isToken;
    }
  });
  const replaced = pod.replacementOf("password");
  await pod.startAgent();
  await replaced;
  await expect.poll(() => renewalsOf(pod.via, pod.read("token"))).toBeGreaterThanOrEqual(2);
  expect([tokenPath, `${path}/secret-id`].map(pod.requestsTo)).toEqual([1, 1]);
});

/** Edits the state that the init container saved into what an earlier release would have saved. */
function editState(pod, edit) {
  const { version, sha256: _, state, ...header } = JSON.parse(readFileSync(pod.stateFile));
  edit(state);
  writeFileSync(pod.stateFile, sealEnvelope({ version, field: "state" }, state, header));
}

test.each([
  ["a control group's wrapping token", { wrap_info: { token: "w", ttl: 86_400 } }, { kind: "poll" }],
  ["a demand for MFA", { auth: { client_token: "", mfa_requirement: {} } }, { kind: "credential", parent: 1 }],
])("%s that an earlier release saved in place of a secret is read again", async (_, reply, upkeep) => {
  const path = unique("api/held");
  await store.put(path, { k: "old" });
  const pod = await podOf({ k: field("Data.k", path) });
  await pod.init();
  editState(pod, ({ holdings }) => {
    const entry = holdings.find(({ request }) => request.path === path);
    Object.assign(entry, { upkeep }).version.reply = JSON.stringify({ data: null, ...reply });
  });
  await store.put(path, { k: "new" });
  await pod.startAgent();
  await expect.poll(() => pod.read("k")).toBe("new");
});

test("what an earlier release rendered from a bundle with a key is rendered once more, and nothing else is", async () => {
  const issued = (format) =>
    `{{ (pkiCert "pki/issue/web" "common_name=a.example.test" "format=${format}").Cert }}{{ timestamp "unix" }}`;
  const pod = await podOf({ bundle: issued("pem_bundle"), plain: issued("pem") });
  await pod.init();
  const [bundle, plain] = ["bundle", "plain"].map(pod.read);
  editState(pod, ({ outputs }) => {
    for (const output of outputs) delete output.revised;
  });
  await expect.poll(() => Date.now() / 1000).toBeGreaterThan(Number(bundle.split("-").at(-1)) + 1);
  const agent = await pod.startAgent();
  await pod.refreshes(2);
  const again = pod.read("bundle");
  expect([again === bundle, pod.read("plain"), pod.requestsTo("pki/issue/web")]).toEqual([false, plain, 2]);
  await agent.stop("SIGKILL");
  await pod.startAgent();
  await pod.refreshes(1);
  expect(pod.read("bundle")).toBe(again);
});
