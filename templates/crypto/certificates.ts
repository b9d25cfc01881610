import { createHash, createPublicKey, type KeyObject, randomBytes, sign, X509Certificate } from "node:crypto";
import { isIPv4 } from "node:net";
import { childrenOf, contentOf, element, oid, pem, sequence, TAG } from "./der.ts";

export interface CertificateRequest {
  commonName: string;
  addresses: readonly string[];
  dnsNames: readonly string[];
  notBefore: Date;
  notAfter: Date;
  isAuthority: boolean;
  key: KeyObject;
  /** Absent for a certificate that its own key signs. */
  issuer?: { certificate: X509Certificate; key: KeyObject };
}

const OID = {
  commonName: oid("550403"),
  subjectKeyId: oid("551d0e"),
  keyUsage: oid("551d0f"),
  altNames: oid("551d11"),
  basicConstraints: oid("551d13"),
  authorityKeyId: oid("551d23"),
  extendedKeyUsage: oid("551d25"),
  serverAuth: oid("2b06010505070301"),
  clientAuth: oid("2b06010505070302"),
};

// The tags that X.509 gives to optional fields and to kinds of names.
const FIELD = { version: 0xa0, extensions: 0xa3, keyId: 0x80, dnsName: 0x82, address: 0x87 };
const TRUE = element(TAG.boolean, Buffer.of(0xff));

// By the signing key's type or curve, the digest and the algorithm that Go picks.
const SIGNATURES: Record<string, [digest: string | null, algorithm: Buffer]> = {
  rsa: ["sha256", sequence(oid("2a864886f70d01010b"), element(TAG.null))],
  secp224r1: ["sha256", sequence(oid("2a8648ce3d040302"))],
  prime256v1: ["sha256", sequence(oid("2a8648ce3d040302"))],
  secp384r1: ["sha384", sequence(oid("2a8648ce3d040303"))],
  secp521r1: ["sha512", sequence(oid("2a8648ce3d040304"))],
  ed25519: [null, sequence(oid("2b6570"))],
};

const signatureOf = (key: KeyObject) =>
  SIGNATURES[key.asymmetricKeyDetails?.namedCurve ?? String(key.asymmetricKeyType)];

export function readCertificate(text: string): X509Certificate | undefined {
  try {
    return new X509Certificate(text);
  } catch {
    return undefined;
  }
}

function nameOf(commonName: string): Buffer {
  if (commonName === "") return sequence();
  const text = element(
    /^[A-Za-z\d '()+,./:=?-]*$/.test(commonName) ? TAG.printable : TAG.utf8,
    Buffer.from(commonName),
  );
  return sequence(element(TAG.set, sequence(OID.commonName, text)));
}

function timeOf(date: Date): Buffer {
  const text = date.toISOString().replace(/[-:T]|\.\d+/g, "");
  const short = date.getUTCFullYear() >= 1950 && date.getUTCFullYear() < 2050;
  return element(short ? TAG.utcTime : TAG.generalizedTime, Buffer.from(short ? text.slice(2) : text));
}

function addressBytes(address: string): Buffer {
  if (isIPv4(address)) return Buffer.from(address.split(".").map(Number));
  // The URL parser rewrites every spelling as hexadecimal groups, with at most one `::`.
  const [front = "", back = ""] = new URL(`http://[${address}]`).hostname
    .slice(1, -1)
    .split("::")
    .map((half) => (half.match(/\w+/g) ?? []).map((group) => group.padStart(4, "0")).join(""));
  return Buffer.from((front + back.padStart(32 - front.length, "0")).replace(/^0{20}ffff/, ""), "hex");
}

/** The issuer's subject as it is encoded, which a verifier compares byte for byte, and its key identifier. */
function identityOf({ raw }: X509Certificate): { name: Buffer; keyId?: Buffer } {
  const fields = childrenOf(childrenOf(raw)[0] as Buffer);
  const extensions = fields.find(([tag]) => tag === FIELD.extensions);
  const keyId = (extensions ? childrenOf(contentOf(extensions)) : [])
    .map(childrenOf)
    .find(([id]) => id?.equals(OID.subjectKeyId))
    ?.at(-1);
  return {
    name: fields[fields[0]?.[0] === FIELD.version ? 5 : 4] as Buffer,
    keyId: keyId && contentOf(contentOf(keyId)),
  };
}

function extensionsOf(request: CertificateRequest, publicKey: Buffer, issuerKeyId: Buffer | undefined): Buffer[] {
  const { commonName, addresses, dnsNames, isAuthority } = request;
  const extension = (id: Buffer, critical: boolean, value: Buffer): Buffer =>
    sequence(id, ...(critical ? [TRUE] : []), element(TAG.octets, value));
  const keyBits = contentOf(childrenOf(publicKey)[1] as Buffer).subarray(1);
  const keyId = createHash("sha256").update(keyBits).digest().subarray(0, 20);
  const names = [
    ...dnsNames.map((name) => element(FIELD.dnsName, Buffer.from(name))),
    ...addresses.map((address) => element(FIELD.address, addressBytes(address))),
  ];
  // The count of unused bits, and then digitalSignature, keyEncipherment and, for an authority, keyCertSign.
  const usage = isAuthority ? Buffer.of(2, 0xa4) : Buffer.of(5, 0xa0);
  return [
    extension(OID.keyUsage, true, element(TAG.bits, usage)),
    extension(OID.extendedKeyUsage, false, sequence(OID.serverAuth, OID.clientAuth)),
    extension(OID.basicConstraints, true, isAuthority ? sequence(TRUE) : sequence()),
    isAuthority ? extension(OID.subjectKeyId, false, element(TAG.octets, keyId)) : [],
    issuerKeyId ? extension(OID.authorityKeyId, false, sequence(element(FIELD.keyId, issuerKeyId))) : [],
    names.length > 0 ? extension(OID.altNames, commonName === "", sequence(Buffer.concat(names))) : [],
  ].flat();
}

/** A certificate in PEM, with the fields that Sprig's have. Undefined if a key is of a type that cannot sign. */
export function issueCertificate(request: CertificateRequest): string | undefined {
  const { key, issuer, notBefore, notAfter } = request;
  const [digest, algorithm] = signatureOf(issuer?.key ?? key) ?? [];
  if (!algorithm || !signatureOf(key)) return undefined;
  const subject = nameOf(request.commonName);
  const signer = issuer ? identityOf(issuer.certificate) : { name: subject };
  const publicKey = createPublicKey(key).export({ type: "spki", format: "der" });
  const signed = sequence(
    element(FIELD.version, element(TAG.integer, Buffer.of(2))),
    // The first byte keeps the serial number positive, and its encoding minimal.
    element(TAG.integer, Buffer.of(1), randomBytes(16)),
    algorithm,
    signer.name,
    sequence(timeOf(notBefore), timeOf(notAfter)),
    subject,
    publicKey,
    element(FIELD.extensions, sequence(...extensionsOf(request, publicKey, signer.keyId))),
  );
  const signature = element(TAG.bits, Buffer.of(0), sign(digest, signed, issuer?.key ?? key));
  return pem("CERTIFICATE", sequence(signed, algorithm, signature));
}
