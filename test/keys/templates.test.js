import { createPrivateKey, sign, verify, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { connect, createServer } from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { selfSignedServer } from "../../certs/issue.ts";
import { errorOf, MemoryHost, render } from "../templates/memory-host.js";

const rendered = async (expression, before = "") => JSON.parse(await render(`${before}{{ toJSON (${expression}) }}`));

test.for([
  ["rsa", "RSA PRIVATE KEY", { modulusLength: 4096 }],
  ["dsa", "DSA PRIVATE KEY", { modulusLength: 2048, divisorLength: 256 }],
  ["ecdsa", "EC PRIVATE KEY", { namedCurve: "prime256v1" }],
  ["ed25519", "PRIVATE KEY", {}],
])(
  "genPrivateKey %s gives a key that signs, in the form that Sprig's has",
  { timeout: 120_000 },
  async ([type, label, details]) => {
    const text = await render(`{{ genPrivateKey "${type}" }}`);
    expect(text).toMatch(new RegExp(`^-----BEGIN ${label}-----\\n[\\w+/=\\n]+-----END ${label}-----\\n$`));
    const [key, data, digest] = [createPrivateKey(text), Buffer.from("x"), type === "ed25519" ? null : "sha256"];
    expect(key.asymmetricKeyDetails).toMatchObject(details);
    expect(verify(digest, data, key, sign(digest, data, key))).toBe(true);
  },
);

test.for([
  ["RSA", 'genCA "Test CA" 9000', 'genSignedCert "web" $ips $dns 8000 $ca'],
  [
    "ECDSA",
    'genCAWithKey "Tëst *" 9000 (genPrivateKey "ecdsa")',
    'genSignedCertWithKey "" $ips $dns 8000 $ca (genPrivateKey "ed25519")',
  ],
  [
    "Ed25519",
    'genCAWithKey "ca" 20000 (genPrivateKey "ed25519")',
    'genSignedCertWithKey "web" $ips $dns 10000 $ca (genPrivateKey "ecdsa")',
  ],
])("a TLS client that trusts a generated %s authority accepts what it signed", async ([, authority, leaf]) => {
  const names =
    '{{ $ips := list "127.0.0.1" "2001:db8::1" "::ffff:10.0.0.1" "::" }}{{ $dns := list "web.example" "*.web.example" }}';
  const [ca, pair] = await rendered(`list $ca (${leaf})`, `${names}{{ $ca := ${authority} }}`);
  const server = createServer({ cert: pair.Cert, key: pair.Key }, (socket) => socket.end()).listen(0, "127.0.0.1");
  onTestFinished(() => server.close());
  await once(server, "listening");
  const client = connect({ host: "127.0.0.1", port: server.address().port, ca: ca.Cert });
  await once(client, "secureConnect");
  client.destroy();
  expect(new X509Certificate(pair.Cert)).toMatchObject({
    ca: false,
    subjectAltName:
      "DNS:web.example, DNS:*.web.example, IP Address:127.0.0.1, IP Address:2001:DB8:0:0:0:0:0:1, IP Address:10.0.0.1, IP Address:0:0:0:0:0:0:0:0",
    keyUsage: ["1.3.6.1.5.5.7.3.1", "1.3.6.1.5.5.7.3.2"],
  });
});

test("a self-signed certificate lasts for its days from the time of rendering", async () => {
  const { Cert, Key } = await rendered('genSelfSignedCert "web" nil nil 30');
  const certificate = new X509Certificate(Cert);
  expect(certificate).toMatchObject({
    subject: "CN=web",
    validFrom: "Feb  5 15:04:09 2024 GMT",
    validTo: "Mar  6 15:04:09 2024 GMT",
  });
  expect(certificate.verify(certificate.publicKey) && certificate.checkPrivateKey(createPrivateKey(Key))).toBe(true);
});

test("a certificate that another program made can be the authority, but only with its own key", async () => {
  const [one, other] = await Promise.all([selfSignedServer(["a"]), selfSignedServer(["b"])]);
  const signedBy = (cert, key) =>
    `genSignedCertWithKey "web" nil nil 1 (buildCustomCert "${btoa(cert)}" "${btoa(key)}") (genPrivateKey "ecdsa")`;
  const [leaf, issuer] = [(await rendered(signedBy(one.cert, one.key))).Cert, one.cert].map(
    (pem) => new X509Certificate(pem),
  );
  expect(leaf.issuer).toBe(issuer.subject);
  expect(leaf.verify(issuer.publicKey)).toBe(true);
  expect((await errorOf(`{{ ${signedBy(one.cert, other.key)} }}`)).message).toContain("key is not its certificate's");
});

test("decryptAES opens what Sprig encrypted", async () => {
  expect(
    await render(
      '{{ decryptAES "a password that is longer than 32 bytes" "ZBm3+j+xSoMA7ouNwwwK08+6Q8rDTuletHxfnKH1Dm4=" }}',
    ),
  ).toBe("päyload");
});

test("calls with the same arguments give different results, and the same ones in the next render", async () => {
  const [host, text] = [
    new MemoryHost(),
    '{{ range until 2 }}{{ bcrypt "a" }}|{{ encryptAES "k" "a" }}|{{ genPrivateKey "ecdsa" }}|{{ end }}',
  ];
  const first = await render(text, { host });
  expect(new Set(first.split("|")).size).toBe(7);
  expect(await render(text, { host })).toBe(first);
  expect(await render(text, { host, name: "another" })).not.toBe(first);
});

test.for([
  ["bcrypt (repeat 20 $s)", "more than 72 bytes"],
  ['bcrypt (print $s "\\xff")', "not UTF-8"],
  ['htpasswd (print $s "\\n") "a"', "a colon or a line end"],
  ['derivePassword 1 $s "a" "b" "c"', "The types are maximum, long"],
  ["genPrivateKey $s", "The types are rsa"],
  ['decryptAES $s "ZBm3+j+xSoMA7ouNwwwK08+6Q8rDTuletHxfnKH1Dm4="', "Check the password"],
  ['genCAWithKey "a" 1 $s', "not a private key"],
  ['genSelfSignedCert "a" (list $s) nil 1', "not an IP address"],
  ['genCA "a" 200000', "more than 106751 days"],
  ['urlParse (print "http://a:" $s)', "not a URL"],
  ['urlJoin (dict "userinfo" (print "u:/" $s))', "through urlquery"],
  ['mustToDate "2006" $s', "not a time in that layout"],
  ["semver $s", "not a semantic version"],
  ['date "2006" 9000000000000000', "too far away"],
  ["(now).AddDate 9000000000 0 0", "too far away"],
])("%s fails with its cause, and does not show the secret", async ([call, cause]) => {
  const { code, message } = await errorOf(`{{ $s := secret "api/keys/stripe" "secret_key" }}{{ ${call} }}`);
  expect([code, message]).toEqual(["MIMIR_TEMPLATE_CALL", expect.stringContaining(cause)]);
  expect(message).not.toContain("sk_demo");
});

test("a template makes at most 99 hashes, also if they are remembered", async () => {
  const host = Object.assign(new MemoryHost(), { remember: () => "h" });
  expect(await render('{{ range until 99 }}{{ bcrypt "a" }}{{ end }}', { host })).toHaveLength(99);
  expect((await errorOf('{{ range until 100 }}{{ bcrypt "a" }}{{ end }}', { host })).code).toBe("MIMIR_TEMPLATE_LIMIT");
});
