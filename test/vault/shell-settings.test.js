import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { stringify } from "yaml";
import { transportTo } from "../../cli/doctor/transport.ts";
import { podWith } from "../support/admission.js";
import { certificate, serving } from "../support/certificates.js";
import { startFaultProxy } from "../support/fault-proxy.js";
import { bao, startBalancer, startProxy } from "../support/front.js";
import { createPod } from "../support/pods.js";
import { mimir, scratch } from "../support/scratch.js";
import { useStore } from "../support/store.js";

const store = useStore();

beforeAll(async () => {
  await store.put("api/app", { k: "root" });
  await store.call("POST", "sys/namespaces/team", {});
  await store.call("POST", "team/sys/mounts/api", { type: "kv" });
  await store.put("team/api/app", { k: "team" });
});

const ca = await certificate("ca");
const tls = serving(await certificate("store", { issuer: ca, names: ["127.0.0.1", "store.invalid"] }));
const client = await certificate("me", { issuer: ca, names: ["me"] });

/** A user's shell. In a value, `~` stands for its home folder. */
function shell(variables, files = {}) {
  const HOME = scratch({
    t: '{{ secret "api/app" "k" }}',
    "cas/ca": ca.cert,
    cert: client.cert,
    key: client.key,
    ...files,
  });
  const usual = { VAULT_ADDR: store.address, VAULT_TOKEN: store.rootToken };
  const given = Object.entries({ ...usual, ...variables }).filter(([, value]) => value !== undefined);
  const env = { HOME, ...Object.fromEntries(given.map(([name, value]) => [name, value.replace(/^~/, HOME)])) };
  const render = (...flags) => mimir(["render", join(HOME, "t"), ...flags], env);
  const both = async () => {
    const [{ stdout, stderr }, theirs] = await Promise.all([render(), bao(["read", "-field=k", "api/app"], env)]);
    return [stdout || stderr, theirs];
  };
  return { HOME, env, render, both };
}

test.each(["VAULT", "BAO"])("%s_NAMESPACE chooses the namespace, unless a flag does", async (prefix) => {
  const { both, render } = shell({ [`${prefix}_NAMESPACE`]: "team/" });
  expect(await both()).toEqual(["team", "team"]);
  expect((await render("--store-namespace", "")).stdout).toBe("root");
});

test.each([
  ["BAO_CACERT", { BAO_CACERT: "~/cas/ca" }],
  ["VAULT_CAPATH", { VAULT_CAPATH: "~/cas" }],
  ["VAULT_CACERT_BYTES", { VAULT_CACERT_BYTES: ca.cert }],
  ["BAO_CAPATH beside BAO_CACERT", { BAO_CACERT: "~/cert", BAO_CAPATH: "~/cas" }],
  ["the machine's authorities beside BAO_CACERT", { BAO_CACERT: "~/cert", SSL_CERT_FILE: "~/cas/ca" }],
  ["SSL_CERT_FILE", { SSL_CERT_FILE: "~/cas/ca" }],
  ["SSL_CERT_DIR", { SSL_CERT_DIR: "~/cas" }],
])("the store is trusted by %s", async (_, variables) => {
  const { address } = await startBalancer(store, { tls });
  expect(await shell({ VAULT_ADDR: address, ...variables }).both()).toEqual(["root", "root"]);
});

test("VAULT_SKIP_VERIFY turns the check off only when it is true, and says so", async () => {
  const { address } = await startBalancer(store, { tls });
  const withValue = (VAULT_SKIP_VERIFY) => shell({ VAULT_ADDR: address, VAULT_SKIP_VERIFY });
  const { stdout, stderr } = await withValue("T").render();
  expect([stdout, stderr]).toEqual(["root", expect.stringMatching(/^Warning: .*VAULT_SKIP_VERIFY.*not checked/)]);
  expect(await withValue("false").both()).toEqual([expect.stringMatching(/^MIMIR_STORE_TLS/), undefined]);
  expect(await withValue("yes").both()).toEqual([expect.stringContaining("neither true nor false"), undefined]);
});

test("VAULT_TLS_SERVER_NAME is the name that is checked", async () => {
  const { address } = await startBalancer(store, { tls });
  const named = (name) => shell({ VAULT_ADDR: address, VAULT_CAPATH: "~/cas", VAULT_TLS_SERVER_NAME: name }).both();
  expect(await named("store.invalid")).toEqual(["root", "root"]);
  expect(await named("other.invalid")).toEqual([expect.stringContaining("not for this host name"), undefined]);
});

test("a client certificate is sent from files or from variables, and its lack is named", async () => {
  const { address } = await startBalancer(store, { tls: { ...tls, ca: ca.cert, requestCert: true } });
  const using = (variables) => shell({ VAULT_ADDR: address, VAULT_CAPATH: "~/cas", ...variables }).both();
  expect(await using({ VAULT_CLIENT_CERT: "~/cert", VAULT_CLIENT_KEY: "~/key" })).toEqual(["root", "root"]);
  expect(await using({ BAO_CLIENT_CERT_BYTES: client.cert, BAO_CLIENT_KEY_BYTES: client.key })).toEqual([
    "root",
    "root",
  ]);
  expect(await using({})).toEqual([expect.stringContaining("asks for a client certificate"), undefined]);
});

test.each([
  ["VAULT_PROXY_ADDR", "https", { NO_PROXY: "*" }],
  ["BAO_HTTP_PROXY", "http", {}],
  ["HTTPS_PROXY", "https", {}],
  ["http_proxy", "http", {}],
])("%s carries the requests to an %s store", async (name, scheme, more) => {
  const proxy = await startProxy(scheme === "https" ? await startBalancer(store, { tls }) : store);
  const variables = { VAULT_ADDR: `${scheme}://store.invalid:8200`, VAULT_CAPATH: "~/cas", [name]: proxy.address };
  expect(await shell({ ...variables, ...more }).both()).toEqual(["root", "root"]);
  expect([...new Set(proxy.asked)]).toEqual(["store.invalid:8200"]);
});

test("the standard proxy variables do not apply to a store on this machine", async () => {
  const front = await startBalancer(store, { tls });
  const { address, asked } = await startProxy(front);
  const { both } = shell({ VAULT_ADDR: front.address, VAULT_CAPATH: "~/cas", HTTPS_PROXY: address });
  expect([...(await both()), asked]).toEqual(["root", "root", []]);
});

test("a Unix socket may be the address", async () => {
  const { address } = await startBalancer(store, { path: join(scratch(), "socket") });
  expect(await shell({ VAULT_ADDR: address }).both()).toEqual(["root", "root"]);
  expect((await shell({ VAULT_ADDR: undefined }).render("--store-address", address)).stdout).toBe("root");
});

test("VAULT_AGENT_ADDR comes before VAULT_ADDR, and needs no token", async () => {
  const [agent, unused] = [await startFaultProxy(store), await startFaultProxy(store)];
  const variables = { VAULT_ADDR: unused.address, VAULT_AGENT_ADDR: agent.address };
  expect([...(await shell(variables).both()), unused.requests]).toEqual(["root", "root", []]);
  agent.requests.length = 0;
  await shell({ ...variables, VAULT_TOKEN: undefined }).render();
  expect(agent.requests[0].headers).not.toHaveProperty("x-vault-token");
});

test("VAULT_HEADERS and VAULT_MFA go to the store, and not to the command or a template", async () => {
  const via = await startFaultProxy(store);
  const pod = podWith({ secrets: "api/app", "template-t": '[{{ env "VAULT_HEADERS" }}]' });
  const variables = { VAULT_ADDR: via.address, VAULT_HEADERS: '{"Gate-Key": "canary"}', VAULT_MFA: "totp:1" };
  const { HOME, env } = shell(variables, { pod: stringify(pod) });
  const command = ["sh", "-c", 'cat "$HOME/out/t"; echo "$API_APP_K$VAULT_HEADERS$VAULT_MFA"'];
  const run = await mimir(["run", "-f", join(HOME, "pod"), "--out", join(HOME, "out"), "--", ...command], env);
  expect(run.stdout).toBe("[]root\n");
  expect(via.requests.at(-1).headers).toMatchObject({ "gate-key": "canary", "x-vault-mfa": "totp:1" });
});

test("VAULT_CLIENT_TIMEOUT limits each request", async () => {
  const via = Object.assign(await startFaultProxy(store), { fault: () => {} });
  const { stderr } = await shell({ VAULT_ADDR: via.address, VAULT_CLIENT_TIMEOUT: "200ms" }).render("--timeout", "2s");
  expect(stderr).toContain("ETIMEDOUT");
});

test("the token that `bao login` left is used, after any in a variable", async () => {
  const { env, both, HOME } = shell({ VAULT_TOKEN: undefined });
  expect((await both())[0]).toMatch(/^MIMIR_TOKEN_MISSING/);
  await bao(["login", store.rootToken], env);
  expect(await both()).toEqual(["root", "root"]);
  const moved = shell({ VAULT_TOKEN: undefined, BAO_TOKEN_PATH: join(HOME, ".vault-token") });
  expect(await moved.both()).toEqual(["root", "root"]);
  const stale = shell({ VAULT_TOKEN: "s.ended" }, { ".vault-token": store.rootToken });
  expect(await stale.both()).toEqual([expect.stringMatching(/^MIMIR_TOKEN_DEAD .*VAULT_TOKEN/), undefined]);
});

function helperThat(script) {
  const path = join(scratch({ helper: script }), "helper");
  chmodSync(path, 0o755);
  return path;
}

test("a token helper is asked for the store's token, in place of the token file", async () => {
  const helper = helperThat(`[ "$1 $VAULT_ADDR" = "get ${store.address}" ] && printf ${store.rootToken}`);
  const hcl = `# token_helper = "/old"\ntoken_helper = "${helper}" // mine\n`;
  const using = (files, more) => shell({ VAULT_TOKEN: undefined, ...more }, { ".vault-token": "s.ended", ...files });
  expect(await using({ ".bao": hcl, ".vault/other-tool": "" }).both()).toEqual(["root", "root"]);
  const json = JSON.stringify({ token_helper: helper });
  expect(await using({ json }, { VAULT_CONFIG_PATH: "~/json" }).both()).toEqual(["root", "root"]);
  expect((await using({ ".vault": hcl }).render()).stdout).toBe("root");
  const failing = `token_helper = "${helperThat("echo canary; echo canary >&2; exit 3")}"`;
  const { stderr } = await using({ ".vault": failing }).render();
  expect(stderr).toContain("The token helper failed (exit code 3)");
  expect(stderr).not.toContain("canary");
});

test("VAULT_ comes before BAO_, with a warning where they differ", async () => {
  const { stdout, stderr } = await shell({
    BAO_TOKEN: "s.canary",
    VAULT_NAMESPACE: "team",
    BAO_NAMESPACE: "",
  }).render();
  expect(stdout).toBe("team");
  expect(stderr).toMatch(/BAO_NAMESPACE: It differs from VAULT_NAMESPACE.*BAO_TOKEN: It differs from VAULT_TOKEN/s);
  expect(stderr).not.toContain("canary");
});

test("in a shell that is set up for two stores, the one's token does not go to the other", async () => {
  const other = await startFaultProxy(store);
  const variables = { VAULT_ADDR: other.address, VAULT_TOKEN: undefined, BAO_ADDR: store.address };
  const { stderr } = await shell({ ...variables, BAO_TOKEN: store.rootToken }).render();
  expect(stderr).toMatch(/no BAO_ variable is used.*MIMIR_TOKEN_MISSING/s);
  expect(other.requests).toEqual([]);
});

test("a manifest cannot have the login's token sent to a store of its own", async () => {
  const other = await startFaultProxy(store);
  const pod = stringify(podWith({ secrets: "api/app", "store-address": other.address }));
  const { HOME, env } = shell({ VAULT_TOKEN: undefined }, { pod, ".vault-token": store.rootToken });
  const { stderr } = await mimir(["run", "-f", join(HOME, "pod"), "--out", join(HOME, "out"), "--once"], env);
  expect([stderr, other.requests]).toEqual([expect.stringContaining("MIMIR_STORE_NOT_ALLOWED"), []]);
});

test("a pod's tls-skip-verify does not stop `run`, and does not turn its check off", async () => {
  const annotations = {
    "vault.hashicorp.com/agent-inject": "true",
    "vault.hashicorp.com/role": "app",
    "vault.hashicorp.com/agent-inject-template-k": '{{ secret "api/app" "k" }}',
    "vault.hashicorp.com/tls-skip-verify": "true",
  };
  const { HOME, env } = shell({}, { pod: stringify({ ...podWith(), metadata: { name: "app", annotations } }) });
  const run = (...more) => mimir(["run", "-f", join(HOME, "pod"), "--out", join(HOME, "out"), "--once", ...more], env);
  await run();
  expect(readFileSync(join(HOME, "out/k"), "utf8")).toBe("root");
  const { address } = await startBalancer(store, { tls });
  expect((await run("--store-address", address)).stderr).toContain("MIMIR_STORE_TLS");
});

test.each([
  [{ VAULT_CACERT: "~/absent" }, "(VAULT_CACERT): There is no such file"],
  [{ VAULT_CACERT_BYTES: "canary" }, "VAULT_CACERT_BYTES: It holds no PEM certificate"],
  [{ VAULT_CLIENT_CERT: "~/cert" }, "VAULT_CLIENT_CERT: It has no client key"],
  [{ VAULT_CLIENT_CERT: "~/cas/ca", VAULT_CLIENT_KEY: "~/key" }, "are not a certificate and its key"],
  [{ VAULT_CLIENT_CERT: "~/cert", VAULT_CLIENT_KEY: "-----BEGIN canary" }, "VAULT_CLIENT_KEY: It is not a file's path"],
  [{ VAULT_PROXY_ADDR: "socks5://me:canary@proxy.invalid" }, "VAULT_PROXY_ADDR: Mimir cannot use a SOCKS proxy"],
  [{ VAULT_CLIENT_TIMEOUT: "soon" }, "VAULT_CLIENT_TIMEOUT: It is not a duration"],
  [{ VAULT_ADDR: "https://store.invalid", VAULT_SRV_LOOKUP: "1" }, "VAULT_SRV_LOOKUP: Mimir follows no SRV record"],
  [{ VAULT_ADDR: "unix://absent.socket" }, "VAULT_ADDR: There is no socket"],
])("%j stops the command, and is named", async (variables, cause) => {
  const { code, stderr } = await shell(variables).render();
  expect([code, stderr]).toEqual([1, expect.stringContaining(cause)]);
  expect(stderr).not.toContain("canary");
});

test("doctor uses the shell's CA and headers only for the store that they are for", async () => {
  const via = await startFaultProxy(store);
  const { address } = await startBalancer(via, { tls });
  const variables = { VAULT_CACERT_BYTES: ca.cert, VAULT_HEADERS: '{"Gate-Key": "canary"}' };
  const headerWith = async (caCert, flags, env) => {
    const transport = transportTo({ address, caCert }, flags, { ...variables, ...env });
    await transport.send({ method: "GET", url: new URL(`${address}/v1/sys/health`), headers: {}, timeout: 10_000 });
    transport.close();
    return via.requests.at(-1).headers["gate-key"];
  };
  expect(await headerWith(undefined, {}, { VAULT_ADDR: `${address}/` })).toBe("canary");
  expect(await headerWith(undefined, { address }, {})).toBe("canary");
  expect(await headerWith(ca.cert, {}, {})).toBeUndefined();
  expect(await headerWith(ca.cert, { address }, { VAULT_ADDR: store.address })).toBeUndefined();
});

test("a pod obeys none of these variables", async () => {
  const { address, asked } = await startProxy(store);
  const env = { VAULT_PROXY_ADDR: address, HTTP_PROXY: address, VAULT_AGENT_ADDR: address, BAO_NAMESPACE: "team" };
  const pod = await createPod(store, { secrets: "api/app" }, { env });
  await pod.init();
  expect([pod.read("api/app/k"), asked]).toEqual(["root", []]);
});

test.each([
  [{ VAULT_HEADERS: "Gate: canary" }, "VAULT_HEADERS: It is not a JSON object"],
  [{ VAULT_HEADERS: '{"x-vault-namespace": "canary"}' }, "starts with X-Vault-"],
  [{ VAULT_CAPATH: "~/absent" }, "(VAULT_CAPATH): There is no such file"],
  [{ BAO_CAPATH: "~/notes" }, "(BAO_CAPATH): It holds no PEM certificate"],
])("%j is left out with a warning", async (variables, cause) => {
  const { address } = await startBalancer(store, { tls });
  const given = { VAULT_ADDR: address, VAULT_CACERT: "~/cas/ca", ...variables };
  const { stdout, stderr } = await shell(given, { "notes/a": "" }).render();
  expect([stdout, stderr]).toEqual(["root", expect.stringContaining(cause)]);
  expect(stderr).not.toContain("canary");
});

test("VAULT_CACERT, like the flag, is trusted alone", async () => {
  const { address: VAULT_ADDR } = await startBalancer(store, { tls });
  const vault = shell({ VAULT_ADDR, VAULT_CACERT: "~/cert", VAULT_CAPATH: "~/cas", SSL_CERT_FILE: "~/cas/ca" });
  expect((await vault.render()).stderr).toMatch(/^MIMIR_STORE_TLS/);
  const { render, HOME } = shell({ VAULT_ADDR, BAO_CACERT: "~/cert", SSL_CERT_FILE: "~/cas/ca" });
  expect((await render("--store-ca-cert", join(HOME, "cert"))).stderr).toMatch(/^MIMIR_STORE_TLS/);
});

test("a flag that picks the store of BAO_ADDR leaves out every VAULT_ variable", async () => {
  const via = await startFaultProxy(store);
  const first = { VAULT_TOKEN: "canary", VAULT_NAMESPACE: "canary", VAULT_HEADERS: '{"Gate-Key": "canary"}' };
  const { render } = shell({ ...first, BAO_ADDR: via.address, BAO_TOKEN: store.rootToken });
  expect((await render("--store-address", via.address)).stdout).toBe("root");
  expect(JSON.stringify(via.requests)).not.toContain("canary");
});

test("BAO_AGENT_ADDR does not get the token of VAULT_ADDR", async () => {
  const agent = await startFaultProxy(store);
  expect([(await shell({ BAO_AGENT_ADDR: agent.address }).render()).stdout, agent.requests]).toEqual(["root", []]);
});

test("a token file and a config file may be UTF-16, and an empty token file is named", async () => {
  const utf16 = (text) => Buffer.from(`\ufeff${text}\r\n`, "utf16le");
  const using = (files) => shell({ VAULT_TOKEN: undefined, BAO_TOKEN_PATH: "~/mine" }, files).render();
  expect((await using({ mine: utf16(store.rootToken) })).stdout).toBe("root");
  const config = `token_helper = "${helperThat(`printf ${store.rootToken}`)}"`;
  for (const text of [utf16(config), `\ufeff${config}`]) expect((await using({ ".vault": text })).stdout).toBe("root");
  expect((await using({ mine: "" })).stderr).toMatch(/^MIMIR_TOKEN_MISSING .*\/mine/);
});
