import type { KeyObject } from "node:crypto";
import { isIP } from "node:net";
import type { CertificateRequest } from "../../../crypto/certificates.ts";
import type { KeyType } from "../../../crypto/keys.ts";
import { decodeBase64 } from "../../../encoders/binary.ts";
import { BadCall } from "../../../failure.ts";
import type { Generated } from "../../../host.ts";
import { toText } from "../../../values/bytes.ts";
import { type List, Struct, typeName, type Value } from "../../../values/value.ts";
import { type CallContext, define, type Library, required } from "../../define.ts";
import { DRAWS, generate } from "../generate.ts";
import { crypto, usesCrypto } from "./load-crypto.ts";
import { short } from "./short.ts";

const PAIR_TYPE = "sprig.certificate";
const DAY = 86_400_000;
// The days that fit in a Go duration.
const MOST_DAYS = 106_751;
const MOST_NAMES = 1000;
const LONGEST_PEM = 64 * 1024;
// Leaves a third of a certificate's life for the app to load the next one.
const RENEW_AT = 2 / 3;

// A step is about a microsecond.
const KEY_STEPS: Record<KeyType, number> = {
  rsa2048: 200_000,
  rsa4096: 1_000_000,
  dsa: 1_000_000,
  ecdsa: 2000,
  ed25519: 2000,
};
const PAIR_STEPS = 20_000;

function genPrivateKey(name: string, { run }: CallContext): string {
  const type =
    name === "" || name === "rsa" ? "rsa4096" : (["dsa", "ecdsa", "ed25519"] as const).find((each) => each === name);
  if (!type) throw new BadCall("is given an unknown type of key", "The types are rsa, ecdsa, ed25519 and dsa.");
  const make = (): Generated => ({ text: crypto.writeKey(crypto.generateKey(type)) });
  return run.budget.spendOn(KEY_STEPS[type], () => generate(run, ["key", type], make));
}

const readKey = (text: string): KeyObject =>
  required(crypto.readKey(short(text, LONGEST_PEM, "a key")), "a private key in PEM, with no passphrase");

const readCertificate = (text: string) =>
  required(crypto.readCertificate(short(text, LONGEST_PEM, "a certificate")), "a certificate in PEM");

function buildCustomCert(encodedCert: string, encodedKey: string, { run }: CallContext): Struct {
  run.budget.spend(PAIR_STEPS);
  const [Cert, Key] = [encodedCert, encodedKey].map((text) => required(decodeBase64(text), "padded base64")) as [
    string,
    string,
  ];
  readCertificate(Cert);
  readKey(Key);
  return new Struct(PAIR_TYPE, { Cert, Key });
}

function pairOf(value: Value): [cert: string, key: string] {
  if (value instanceof Struct && value.type === PAIR_TYPE)
    return [...(value.fields?.values() ?? [])] as [string, string];
  throw new BadCall(
    `needs an authority, not ${typeName(value)}`,
    "Make one with sprig_genCA or sprig_buildCustomCert.",
  );
}

function issuerOf([cert, key]: [string, string]): CertificateRequest["issuer"] {
  const issuer = { certificate: readCertificate(cert), key: readKey(key) };
  if (issuer.certificate.checkPrivateKey(issuer.key)) return issuer;
  throw new BadCall("is given an authority whose key is not its certificate's");
}

function namesIn({ items }: List, isValid: (text: string) => boolean, what: string): string[] {
  if (items.length > MOST_NAMES) throw new BadCall(`is given more than ${MOST_NAMES} names`);
  return items.map((item) =>
    required(typeof item === "string" && item.length < 256 && isValid(item) ? item : undefined, what),
  );
}

interface Subject {
  name: string;
  days: number;
  /** Absent for an authority. */
  altNames?: [addresses: List, dnsNames: List];
  /** In PEM. Absent for a new one. */
  key?: string;
  /** Absent for a certificate that its own key signs. */
  authority?: Value;
}

function genCertificate({ name, days, altNames, key, authority }: Subject, { run }: CallContext): Struct {
  if (Math.abs(days) > MOST_DAYS) throw new BadCall(`is given more than ${MOST_DAYS} days`);
  const subject = {
    commonName: toText(short(name, 4096, "a name")),
    addresses: altNames ? namesIn(altNames[0], (text) => isIP(text) > 0 && !text.includes("%"), "an IP address") : [],
    dnsNames: altNames ? namesIn(altNames[1], (text) => !/[\x80-\xff]/.test(text), "a DNS name in ASCII") : [],
    isAuthority: !altNames,
  };
  const signer = authority === undefined ? undefined : pairOf(authority);
  const make = (): Generated => {
    const issuer = signer && issuerOf(signer);
    const own = key === undefined ? crypto.generateKey("rsa2048") : readKey(key);
    const [notBefore, notAfter] = [new Date(run.host.now()), new Date(run.host.now() + days * DAY)];
    const Cert = crypto.issueCertificate({ ...subject, notBefore, notAfter, key: own, issuer });
    if (!Cert) throw new BadCall("is given a key that cannot sign a certificate", "Use an RSA, ECDSA or Ed25519 key.");
    return {
      text: JSON.stringify({ Cert, Key: crypto.writeKey(own) }),
      keepFor: days > 0 ? days * DAY * RENEW_AT : undefined,
    };
  };
  const steps = key === undefined ? KEY_STEPS.rsa2048 : PAIR_STEPS;
  const text = run.budget.spendOn(steps, () => generate(run, ["certificate", subject, days, key, signer], make));
  return new Struct(PAIR_TYPE, JSON.parse(text));
}

const RANDOM = { ...usesCrypto, ...DRAWS };
const LEAF = ["string", "list", "list", "int"] as const;

export const certificates: Library = {
  genPrivateKey: define(["string"], genPrivateKey, RANDOM),
  buildCustomCert: define(["string", "string"], buildCustomCert, usesCrypto),
  genCA: define(["string", "int"], (name, days, context) => genCertificate({ name, days }, context), RANDOM),
  genCAWithKey: define(
    ["string", "int", "string"],
    (name, days, key, context) => genCertificate({ name, days, key }, context),
    RANDOM,
  ),
  genSelfSignedCert: define(
    LEAF,
    (...[name, ips, dns, days, context]) => genCertificate({ name, days, altNames: [ips, dns] }, context),
    RANDOM,
  ),
  genSelfSignedCertWithKey: define(
    [...LEAF, "string"],
    (...[name, ips, dns, days, key, context]) => genCertificate({ name, days, altNames: [ips, dns], key }, context),
    RANDOM,
  ),
  genSignedCert: define(
    [...LEAF, "any"],
    (...[name, ips, dns, days, authority, context]) =>
      genCertificate({ name, days, altNames: [ips, dns], authority }, context),
    RANDOM,
  ),
  genSignedCertWithKey: define(
    [...LEAF, "any", "string"],
    (...[name, ips, dns, days, authority, key, context]) =>
      genCertificate({ name, days, altNames: [ips, dns], authority, key }, context),
    RANDOM,
  ),
};
