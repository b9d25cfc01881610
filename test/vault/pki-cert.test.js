import { execFile, execFileSync } from "node:child_process";
import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { beforeAll, expect, test } from "vitest";
import { pinnedOpenBao } from "../../cli/openbao/install.ts";
import { replyWith, startFaultProxy } from "../support/fault-proxy.js";
import { mimir, scratch } from "../support/scratch.js";
import { useStore } from "../support/store.js";

const store = useStore({ pki: true });
const post = async (path, body) => (await store.call("POST", path, body))?.data;

beforeAll(async () => {
  await post("sys/mounts/team", { type: "pki", config: { max_lease_ttl: "24h" } });
  const { csr } = await post("team/intermediate/generate/internal", { common_name: "Team CA", key_type: "ec" });
  const { certificate } = await post("pki/root/sign-intermediate", { csr, ttl: "24h", format: "pem_bundle" });
  const { ca_chain } = await post("pki/issue/web", { common_name: "a.example.test" });
  await post("team/intermediate/set-signed", { certificate: [certificate, ...ca_chain].join("\n") });
  for (const key_type of ["rsa", "ec", "ed25519"]) {
    await post(`team/roles/${key_type}`, { allow_any_name: true, key_type, ttl: "1h" });
  }
});

function signingRequest() {
  const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", join(scratch(), "key")];
  return String(execFileSync("openssl", ["req", "-new", ...key, "-subj", "/CN=a.example.test"], { stdio: "pipe" }));
}

// OpenBao's agent has no .CAChain, which consul-template gained later. So that is compared with the reply's ca_chain.
const inCertificate = (text) => `{{ with pkiCert "any/issue/any" "a=b" }}${text}{{ end }}`;
const COMPARED = "{{ .Cert }}|{{ .Data.Cert }}|{{ .Data.Key }}|{{ .CA }}";
const TEMPLATES = { ours: inCertificate(`{{ toJSON . }}#{{ . }}#${COMPARED}`), source: inCertificate(COMPARED) };

/** Has OpenBao issue once, and serves that one reply to every write, so that two agents can be compared. */
async function replaying(path, args) {
  const data = await post(path, { common_name: "a.example.test", ...args });
  const via = await startFaultProxy(store);
  Object.assign(via, { only: /^(PUT|POST) any/, fault: replyWith(200, { data }) });
  return { data, address: via.address, folder: scratch({ ...TEMPLATES, token: store.rootToken }) };
}

async function ours({ address, folder }) {
  const args = ["render", join(folder, "ours"), "--store-address", address];
  const { code, stdout, stderr } = await mimir(args, { VAULT_TOKEN: store.rootToken });
  expect(code, stderr).toBe(0);
  const [json, printed, text] = stdout.split("#");
  const { Cert, Key, CA, CAChain } = JSON.parse(json);
  expect(printed).toBe(`{${Cert} ${Key} ${CA} [${CAChain.join(" ")}]}`);
  return { text, Cert, Key, CA, CAChain };
}

async function baoAgents({ address, folder }) {
  const [source, destination, token, config] = ["source", "out", "token", "agent.json"].map((name) =>
    join(folder, name),
  );
  const settings = {
    exit_after_auth: true,
    vault: { address },
    auto_auth: { method: [{ type: "token_file", config: { token_file_path: token } }] },
    template: [{ source, destination }],
  };
  writeFileSync(config, JSON.stringify(settings));
  await promisify(execFile)(await pinnedOpenBao(), ["agent", `-config=${config}`], {
    env: { HOME: folder },
    timeout: 40_000,
  });
  return readFileSync(destination, "utf8");
}

/**
 * OpenBao's agent meets the reply's keys in Go's random order. So its .CA may be any of a bundle's authorities and,
 * since `pkcs8` converts `private_key` but not the bundle, its .Key may be in either form.
 */
async function expectSameAsBaoAgent(reply, text, chain) {
  const { certificate, private_key, issuing_ca } = reply.data;
  const [key, bundledKey] = [private_key, /-+BEGIN[^-]+KEY[\s\S]+KEY-+/.exec(certificate)?.[0]].map((pem) =>
    pem ? `${pem}\n` : "",
  );
  const [cert, dataCert, theirKey, theirCa] = (await baoAgents(reply)).split("|");
  expect(text.split("|")).toEqual([cert, dataCert, key, `${issuing_ca}\n`]);
  expect([key, bundledKey || key]).toContain(theirKey);
  expect(chain).toContain(theirCa);
}

test.each([
  ["team/issue/ec", { format: "pem" }],
  ["pki/issue/web", { format: "pem_bundle" }],
  ["team/issue/rsa", { format: "pem_bundle" }],
  ["team/issue/ed25519", { format: "pem_bundle" }],
  ["team/issue/ec", { format: "pem_bundle", private_key_format: "pkcs8" }],
  ["team/issue/ec", { format: "pem_bundle", remove_roots_from_chain: true }],
])("pkiCert of %s with %j has the key in .Key alone, and gives the bytes that bao agent gives", async (path, args) => {
  const reply = await replaying(path, args);
  const { text, Cert, Key, CA, CAChain } = await ours(reply);
  expect([Cert, CA, ...CAChain].join()).not.toContain("PRIVATE");
  expect(new X509Certificate(Cert).checkPrivateKey(createPrivateKey(Key))).toBe(true);
  // As in consul-template, a root that is only in the bundle joins the chain too.
  const [, ...bundled] = reply.data.certificate.match(/-----BEGIN CERTIFICATE[\s\S]+?END CERTIFICATE-----/g);
  expect(CAChain).toEqual([...new Set([...reply.data.ca_chain, ...bundled])].map((pem) => `${pem}\n`));
  await expectSameAsBaoAgent(reply, text, CAChain);
});

test("a signed request has no key, and its chain is not in .Cert", async () => {
  const reply = await replaying("team/sign/ec", { csr: signingRequest(), format: "pem_bundle" });
  const { text, Cert, Key, CAChain } = await ours(reply);
  expect([Cert.match(/BEGIN/g).length, Key, CAChain.length]).toEqual([1, "", 2]);
  await expectSameAsBaoAgent(reply, text, CAChain);
});

// consul-template finds no certificate in the next two replies, so there is nothing to compare with.
test("a CA's own certificate is .Cert, without its key", async () => {
  await post("sys/mounts/root", { type: "pki" });
  const reply = await replaying("root/root/generate/exported", { key_type: "ec", format: "pem_bundle" });
  const { Cert, Key, CA, CAChain } = await ours(reply);
  expect([Cert, CA, ...CAChain].join()).not.toContain("PRIVATE");
  expect(new X509Certificate(Cert).checkPrivateKey(createPrivateKey(Key))).toBe(true);
});

test("with format=der each field is its own item in base64", async () => {
  const reply = await replaying("team/issue/ec", { format: "der" });
  const { certificate, private_key, issuing_ca, ca_chain } = reply.data;
  const { Cert, Key, CA, CAChain } = await ours(reply);
  const lines = [certificate, private_key, issuing_ca, ...ca_chain].map((item) => `${item}\n`);
  expect([Cert, Key, CA, ...CAChain]).toEqual(lines);
});
