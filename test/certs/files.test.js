import { mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { watchCertificateFiles } from "../../certs/files.ts";
import { createAuthority, issueServerCertificate, selfSignedServer } from "../../certs/issue.ts";

async function newPair() {
  const { cert, key } = await selfSignedServer(["localhost"]);
  return { cert, key };
}

/** A folder that changes the way the kubelet changes a mounted Secret. */
function mountedSecret(first) {
  const folder = mkdtempSync(join(tmpdir(), "mimir-certs-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  let version = 0;
  const swap = ({ cert, key }) => {
    const data = join(folder, `..${++version}`);
    mkdirSync(data);
    if (cert !== undefined) writeFileSync(join(data, "tls.crt"), cert);
    if (key !== undefined) writeFileSync(join(data, "tls.key"), key);
    symlinkSync(data, join(folder, "..next"));
    renameSync(join(folder, "..next"), join(folder, "..data"));
  };
  swap(first);
  for (const name of ["tls.crt", "tls.key"]) symlinkSync(`..data/${name}`, join(folder, name));
  const warnings = [];
  const log = { info() {}, warn: (_, message) => warnings.push(message) };
  const watch = () => {
    const files = { certFile: join(folder, "tls.crt"), keyFile: join(folder, "tls.key") };
    const source = watchCertificateFiles({ ...files, log, pollMs: 5 });
    onTestFinished(() => source.close());
    return source;
  };
  return { swap, watch, warnings };
}

test("each renewal of a mounted Secret is served without a restart", async () => {
  const secret = mountedSecret(await newPair());
  const source = secret.watch();
  const heard = [];
  source.onChange(() => heard.push(source.current()));
  const renewals = [await newPair(), await newPair()];
  for (const pair of renewals) {
    secret.swap(pair);
    await expect.poll(() => source.current()).toEqual(pair);
  }
  expect(heard).toEqual(renewals);
});

const BROKEN = [
  ["a missing certificate", ({ key }) => ({ key }), /tls\.crt: The file cannot be read \(ENOENT\)/],
  ["a missing key", ({ cert }) => ({ cert }), /tls\.key: The file cannot be read \(ENOENT\)/],
  ["an empty certificate", ({ key }) => ({ cert: "", key }), /tls\.crt: The file holds no PEM certificate/],
  ["swapped files", ({ cert, key }) => ({ cert: key, key: cert }), /tls\.crt: The file holds no PEM certificate/],
  ["a cut-off key", ({ cert, key }) => ({ cert, key: key.slice(0, 90) }), /tls\.key: The file holds no PEM private/],
  ["a cut-off chain", ({ cert, key }) => ({ cert: cert + cert.slice(0, 200), key }), /tls\.crt: TLS refuses/],
  ["another pair's key", async ({ cert }) => ({ ...(await newPair()), cert }), /tls\.key: The key does not belong/],
];

test.for(BROKEN)("%s stops the start, naming the file", async ([, spoil, message]) => {
  expect(mountedSecret(await spoil(await newPair())).watch).toThrow(message);
});

test.for(BROKEN)("%s later on is reported once, and the last good pair stays", async ([, spoil, message]) => {
  const [good, next] = [await newPair(), await newPair()];
  const secret = mountedSecret(good);
  const source = secret.watch();
  secret.swap(await spoil(next));
  await expect.poll(() => secret.warnings).toEqual([expect.stringMatching(message)]);
  expect(source.current()).toEqual(good);
  expect(secret.warnings[0]).not.toContain(next.key.split("\n")[1]);
  secret.swap(next);
  await expect.poll(() => source.current()).toEqual(next);
  expect(secret.warnings).toHaveLength(1);
});

test("an expired certificate does not replace a valid one", async () => {
  const good = await newPair();
  const secret = mountedSecret(good);
  const source = secret.watch();
  const past = { notBefore: Date.UTC(2020, 0), notAfter: Date.UTC(2021, 0) };
  secret.swap(await issueServerCertificate(await createAuthority(past), ["localhost"], past));
  await expect.poll(() => secret.warnings).toEqual([expect.stringContaining("has expired")]);
  expect(source.current()).toEqual(good);
});

test("files saved on Windows, as UTF-16 or with a byte-order mark, are read", async () => {
  const pair = await newPair();
  const secret = mountedSecret({ cert: Buffer.from(`\ufeff${pair.cert}`, "utf16le"), key: `\ufeff${pair.key}` });
  expect(secret.watch().current()).toEqual(pair);
});
