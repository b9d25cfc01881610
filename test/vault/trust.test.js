import "reflect-metadata";
import { join } from "node:path";
import * as x509 from "@peculiar/x509";
import { beforeAll, expect, test } from "vitest";
import { readCaFile } from "../../cli/flags/ca-file.ts";
import { Stores } from "../../controller/stores.ts";
import { tlsOptions } from "../../sources/http/tls-files.ts";
import { HttpTransport } from "../../sources/http/transport.ts";
import { POLICY } from "../support/admission.js";
import { certificate, serving } from "../support/certificates.js";
import { bao, startBalancer, startProxy } from "../support/front.js";
import { createPod } from "../support/pods.js";
import { mimir, scratch } from "../support/scratch.js";
import { useStore } from "../support/store.js";

// A balancer ends TLS before a real store, so that each test can choose the certificates. `bao` is the reference.
const store = useStore();
beforeAll(() => store.put("api/app", { k: "value" }));

const names = ["127.0.0.1"];
const root = await certificate("root");
const issuer = await certificate("intermediate", { issuer: root });
const lapsed = await certificate("intermediate", { issuer: root, keys: issuer.keys, expired: true });
const leaf = await certificate("store", { issuer, names });
const own = await certificate("store", { names });
const other = await certificate("unrelated");
const chain = serving(leaf, issuer);
const damaged = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";

async function render(address, ca, more) {
  const HOME = scratch({ ca, t: '{{ secret "api/app" "k" }}' });
  const env = { HOME, VAULT_ADDR: address, VAULT_TOKEN: store.rootToken, VAULT_CACERT: join(HOME, "ca"), ...more };
  const [ours, theirs] = await Promise.all([
    mimir(["render", join(HOME, "t")], env),
    bao(["read", "-field=k", "api/app"], env),
  ]);
  return { ...ours, theirs };
}

/** The status that an agent gets with a `ca-cert` file or folder. */
async function statusWith(caPath, address, env = {}) {
  const transport = new HttpTransport(undefined, env, tlsOptions({ caPath }));
  const request = { method: "GET", url: new URL(`${address}/v1/sys/health`), headers: {}, timeout: 10_000 };
  return (await transport.send(request).finally(() => transport.close())).status;
}

test.each([
  ["the intermediate alone", chain, issuer.cert],
  ["the intermediate, which the store does not send", serving(leaf), issuer.cert],
  ["the intermediate, while the store sends the root too", serving(leaf, issuer, root), issuer.cert],
  ["the store's own certificate", chain, leaf.cert],
  ["the store's own certificate, while it sends the root too", serving(leaf, issuer, root), leaf.cert],
  ["the store's self-signed certificate", serving(own), own.cert],
  ["a bundle in any order", serving(leaf), root.cert + other.cert + issuer.cert],
  ["an expired intermediate beside the root", chain, lapsed.cert + root.cert],
  ["a damaged certificate before the right one", chain, damaged + root.cert],
  [
    "CRLF, a key and a comment in Latin-1",
    chain,
    Buffer.from(`# é\n${other.key}${root.cert}`.replaceAll("\n", "\r\n"), "latin1"),
  ],
])("a CA file with %s is trusted, as bao trusts it", async (_, tls, ca) => {
  const { address } = await startBalancer(store, { tls });
  expect(await render(address, ca)).toMatchObject({ code: 0, stdout: "value", theirs: "value" });
  expect(await statusWith(join(scratch({ ca }), "ca"), address)).toBe(200);
});

const signer = await certificate("signer", {
  issuer: root,
  extensions: [new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true)],
});
const forClients = await certificate("store", {
  issuer,
  extensions: [
    new x509.SubjectAlternativeNameExtension([{ type: "ip", value: "127.0.0.1" }]),
    new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.clientAuth]),
  ],
});
// Name constraints, in DER, that permit only a.test.
const onlyOneName = new x509.Extension("2.5.29.30", true, Buffer.from("300ca00a30088206612e74657374", "hex"));
const constrained = await certificate("constrained", {
  extensions: [new x509.BasicConstraintsExtension(true, undefined, true), onlyOneName],
});

test.each([
  [
    "a signer that is no CA",
    serving(await certificate("store", { issuer: signer, names })),
    signer.cert,
    "not trusted",
  ],
  ["a client's certificate", serving(forClients), issuer.cert, "may not be used for a TLS server"],
  [
    "a name that the CA may not sign",
    serving(await certificate("store", { issuer: constrained, names: [...names, "b.test"] })),
    constrained.cert,
    "name constraints",
  ],
  ["an unrelated CA", chain, other.cert, "is not trusted ("],
  [
    "a CA of the same name with another key",
    chain,
    (await certificate("intermediate", { issuer: root })).cert,
    "not trusted",
  ],
  ["a sibling's certificate", chain, (await certificate("store", { issuer, names })).cert, "is not trusted ("],
  ["an expired intermediate", serving(leaf), lapsed.cert, "expired"],
  ["an expired intermediate in a bundle", serving(leaf), lapsed.cert + other.cert, "not trusted"],
  [
    "an expired certificate",
    serving(await certificate("store", { issuer, names, expired: true })),
    issuer.cert,
    "expired",
  ],
  [
    "another name",
    serving(await certificate("store", { issuer, names: ["a.test"] })),
    issuer.cert,
    "not for this host",
  ],
])("%s is refused, as bao refuses it", async (_, tls, ca, cause) => {
  const { code, stderr, theirs } = await render((await startBalancer(store, { tls })).address, ca);
  expect([code, theirs]).toEqual([1, undefined]);
  expect(stderr).toMatch(/^MIMIR_STORE_TLS/);
  expect(stderr).toContain(cause);
});

test.each([
  ["UTF-8 with a byte-order mark", { ca: `\ufeff${issuer.cert}` }],
  ["UTF-16", { ca: Buffer.from(`\ufeff${issuer.cert}`, "utf16le") }],
  ["big-endian UTF-16", { ca: Buffer.from(issuer.cert, "utf16le").swap16() }],
  ["indented text", { ca: issuer.cert.replace(/^/gm, "  ") }],
  ["a folder", { "ca/README": "text", "ca/a.pem": other.cert, "ca/inner/b.crt": issuer.cert }],
])("a CA may be given as %s, by a flag or by a pod", async (_, files) => {
  const path = join(scratch(files), "ca");
  expect(readCaFile(path)).toContain(issuer.cert);
  expect(await statusWith(path, (await startBalancer(store, { tls: chain })).address)).toBe(200);
});

test("a pod starts with an intermediate as the store's CA", async () => {
  const via = await startBalancer(store, { tls: chain });
  const pod = await createPod(store, { secrets: "api/app" }, { via, policy: { storeCaCert: issuer.cert } });
  await pod.init();
  expect(pod.read("api/app/k")).toBe("value");
});

test("the operator and the CSI provider trust an intermediate", async () => {
  const { address } = await startBalancer(store, { tls: chain });
  const stores = new Stores({ ...POLICY, storeAddress: address, storeCaCert: issuer.cert }, {});
  const reply = await stores.clientFor({ address }).read("api/app", { token: store.rootToken, timeout: 10_000 });
  stores.close();
  expect(reply.get("data").get("k")).toBe("value");
});

test("through a proxy that speaks TLS, the CA vouches for both, and the store's name is the one checked", async () => {
  const ca = join(scratch({ ca: issuer.cert }), "ca");
  const through = async (tls, proxyTls) => {
    const front = await startBalancer(store, { tls });
    return statusWith(ca, front.address, { HTTPS_PROXY: (await startProxy(front, { tls: proxyTls })).address });
  };
  expect(await through(chain, chain)).toBe(200);
  await expect(through(chain, serving(own))).rejects.toMatchObject({ code: "DEPTH_ZERO_SELF_SIGNED_CERT" });
  const local = serving(await certificate("store", { issuer, names: ["localhost"] }));
  await expect(through(local, undefined)).rejects.toMatchObject({ code: "ERR_TLS_CERT_ALTNAME_INVALID" });
});

test.each([
  ["vault-0.vault-internal", "value"],
  ["VAULT-0.Vault-Internal.", "value"],
  ["a.vault-0.vault-internal", undefined],
  ["vault-internal", undefined],
  ["vault-0.other", undefined],
])("*.vault-internal serves for %s only if it does for bao", async (VAULT_TLS_SERVER_NAME, value) => {
  const tls = serving(await certificate("store", { issuer, names: ["a.test", "*.vault-internal"] }));
  const { address } = await startBalancer(store, { tls });
  const { stdout, theirs } = await render(address, issuer.cert, { VAULT_TLS_SERVER_NAME });
  expect([stdout || undefined, theirs]).toEqual([value, value]);
});

test("a signature with SHA-1 is named as too weak", async () => {
  const weak = await certificate("store", { issuer, names, hash: "SHA-1" });
  const { address } = await startBalancer(store, { tls: { ...serving(weak), ciphers: "DEFAULT@SECLEVEL=0" } });
  expect(await render(address, issuer.cert)).toMatchObject({
    stderr: expect.stringContaining("too weak"),
    theirs: undefined,
  });
});
