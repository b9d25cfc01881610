// @peculiar/x509 throws on import unless this has run first.
import "reflect-metadata";
import { createPrivateKey, KeyObject, randomBytes, webcrypto } from "node:crypto";
import { isIP } from "node:net";
import * as x509 from "@peculiar/x509";
import type { KeyPair } from "./source.ts";
import type { Validity } from "./validity.ts";

// P-256 keys take a millisecond to make, and every Kubernetes API server accepts them.
const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const HOUR = 3_600_000;

/** A certificate authority that can sign server certificates, but no further authority. */
export async function createAuthority(validity: Validity): Promise<KeyPair> {
  const keys = await newKeys();
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    // During a rotation the old and the new authority are in one caBundle, so their names must differ.
    name: [{ CN: [`Mimir webhook CA ${randomBytes(4).toString("hex")}`] }],
    ...dates(validity),
    keys,
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  return asPem(certificate, keys.privateKey);
}

/** A new key and a certificate for `names`, each a DNS name or an IP address. It never outlives its authority. */
export async function issueServerCertificate(
  authority: KeyPair,
  names: readonly string[],
  { notBefore, notAfter }: Validity,
): Promise<KeyPair> {
  const issuer = new x509.X509Certificate(authority.cert);
  const signingKey = createPrivateKey(authority.key).export({ type: "pkcs8", format: "der" });
  const keys = await newKeys();
  const certificate = await x509.X509CertificateGenerator.create({
    subject: [{ CN: ["Mimir webhook"] }],
    issuer: issuer.subjectName,
    ...dates({ notBefore, notAfter: Math.min(notAfter, issuer.notAfter.getTime()) }),
    publicKey: keys.publicKey,
    signingKey: await webcrypto.subtle.importKey("pkcs8", signingKey, ALGORITHM, false, ["sign"]),
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension(names.map((value) => ({ type: isIP(value) ? "ip" : "dns", value }))),
      await x509.AuthorityKeyIdentifierExtension.create(issuer.publicKey),
    ],
  });
  return asPem(certificate, keys.privateKey);
}

/** For the demo and tests: a server's key pair, valid for a day, and the throwaway authority that signed it. */
export async function selfSignedServer(names: string[]): Promise<KeyPair & { caCert: string }> {
  const validity = { notBefore: Date.now() - HOUR, notAfter: Date.now() + 24 * HOUR };
  const authority = await createAuthority(validity);
  return { ...(await issueServerCertificate(authority, names, validity)), caCert: authority.cert };
}

function newKeys(): Promise<webcrypto.CryptoKeyPair> {
  return webcrypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
}

function dates({ notBefore, notAfter }: Validity): { notBefore: Date; notAfter: Date } {
  return { notBefore: new Date(notBefore), notAfter: new Date(notAfter) };
}

function asPem(certificate: x509.X509Certificate, privateKey: webcrypto.CryptoKey): KeyPair {
  const key = KeyObject.from(privateKey).export({ type: "pkcs8", format: "pem" }) as string;
  return { cert: `${certificate.toString("pem").trimEnd()}\n`, key };
}
