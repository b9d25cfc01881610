import "reflect-metadata";
import { KeyObject, webcrypto } from "node:crypto";
import { isIP } from "node:net";
import * as x509 from "@peculiar/x509";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const DAY = 86_400_000;

/** With `names` it is a server's or a client's, and otherwise an authority's. Without `issuer` it signs itself. */
export async function certificate(
  subject,
  { issuer, names, expired, keys: ownKeys, extensions, hash = ALGORITHM.hash } = {},
) {
  const keys = ownKeys ?? (await webcrypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]));
  const alternatives = names?.map((value) => ({ type: isIP(value) ? "ip" : "dns", value }));
  const made = await x509.X509CertificateGenerator.create({
    subject: `CN=${subject}`,
    issuer: `CN=${issuer?.subject ?? subject}`,
    notBefore: new Date(Date.now() - 2 * DAY),
    notAfter: new Date(Date.now() + (expired ? -DAY : DAY)),
    publicKey: keys.publicKey,
    signingKey: (issuer?.keys ?? keys).privateKey,
    signingAlgorithm: { ...ALGORITHM, hash },
    extensions: extensions ?? [
      new x509.BasicConstraintsExtension(!names, undefined, true),
      ...(names ? [new x509.SubjectAlternativeNameExtension(alternatives)] : []),
    ],
  });
  const key = KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" });
  return { subject, keys, key, cert: `${made.toString("pem").trimEnd()}\n` };
}

/** A TLS server's options, for a certificate and the chain that is sent with it. */
export const serving = (leaf, ...chain) => ({ key: leaf.key, cert: [leaf, ...chain].map(({ cert }) => cert).join("") });
