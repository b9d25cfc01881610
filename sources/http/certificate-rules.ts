// Where Node's checks of a certificate differ from Go's, by which Vault's own clients go.
import { isIP } from "node:net";
import type { PeerCertificate } from "node:tls";
import { parseCertificate } from "../../base/pem.ts";

/** Go lets `*` stand for the first label of any name. Node wants two labels after it, and so refuses `*.vault-internal`. */
export function hasWildcardFor(host: string, { subjectaltname = "" }: PeerCertificate): boolean {
  const parent = /^[\w-]+\.(.+?)\.?$/.exec(host.toLowerCase())?.[1];
  // Node escapes a comma inside a name, so none can pass for two.
  return parent !== undefined && !isIP(host) && subjectaltname.toLowerCase().split(", ").includes(`dns:*.${parent}`);
}

// The extensions' object identifiers, in DER.
const BASIC_CONSTRAINTS = Buffer.from("0603551d13", "hex");
const KEY_USAGE = Buffer.from("0603551d0f", "hex");

// In hex, from the key usage's identifier on: whether it is critical, two headers, and then the first eight usages.
const USAGES = /^0603551d0f(?:0101..)?04..03....(..)/;
const KEY_CERT_SIGN = 0x04;

/**
 * Whether it is no root, and has the usage keyCertSign without basic constraints. Given such a certificate to trust,
 * OpenSSL lets it vouch for others, and Go does not. The bytes are searched so that a usual CA need not be parsed.
 */
export function signsWithoutBeingCa(pem: string): boolean {
  const der = Buffer.from(pem.replace(/-----.*-----/g, ""), "base64");
  if (der.includes(BASIC_CONSTRAINTS) || !der.includes(KEY_USAGE)) return false;
  const usages = USAGES.exec(der.toString("hex", der.indexOf(KEY_USAGE)))?.[1] ?? "0";
  const certificate = Number.parseInt(usages, 16) & KEY_CERT_SIGN ? parseCertificate(pem) : undefined;
  return certificate !== undefined && certificate.subject !== certificate.issuer;
}
