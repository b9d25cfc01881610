import { leafOf, parseCertificate, pemBlocksOf } from "../../base/pem.ts";

// When a certificate says that it ends, in milliseconds since 1970 on its issuer's clock. Undefined if it is not one.

/** `text` is in any of the PKI engine's formats: `pem`, `pem_bundle` or `der`. */
export function x509End(text: string): number | undefined {
  const certificate = parseCertificate(leafOf(pemBlocksOf(text).certificates) ?? text);
  return certificate && Date.parse(certificate.validTo);
}

/** How many fields the public key takes up in each type of certificate. */
const SSH_KEY_FIELDS: [type: RegExp, fields: number][] = [
  [/^ssh-ed25519-/, 1],
  [/^(ssh-rsa|rsa-sha2|ecdsa-sha2|sk-ssh-ed25519)-/, 2],
  [/^sk-ecdsa-sha2-/, 3],
  [/^ssh-dss-/, 4],
];

/** `line` is an OpenSSH certificate as a `-cert.pub` file holds it: its type, a space, and base64. */
export function sshEnd(line: string): number | undefined {
  const [type = "", base64 = ""] = line.trim().split(" ");
  const [, keyFields] = SSH_KEY_FIELDS.find(([pattern]) => pattern.test(type)) ?? [];
  if (keyFields === undefined || !type.includes("-cert-")) return undefined;
  const bytes = Buffer.from(base64, "base64");
  const afterStrings = (count: number, offset: number): number =>
    count === 0 ? offset : afterStrings(count - 1, offset + 4 + bytes.readUInt32BE(offset));
  try {
    // The type, a nonce and the key; an 8-byte serial and a 4-byte kind; the key's id and the principals; two times.
    const serial = afterStrings(2 + keyFields, 0);
    const validAfter = afterStrings(2, serial + 12);
    return Number(bytes.readBigUInt64BE(validAfter + 8)) * 1000;
  } catch {
    return undefined;
  }
}
