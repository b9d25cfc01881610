import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject } from "node:crypto";
import { childrenOf, contentOf, element, pem, sequence, TAG } from "./der.ts";

export type KeyType = "rsa2048" | "rsa4096" | "dsa" | "ecdsa" | "ed25519";

export function generateKey(type: KeyType): KeyObject {
  if (type === "dsa") return generateKeyPairSync("dsa", { modulusLength: 2048, divisorLength: 256 }).privateKey;
  if (type === "ecdsa") return generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey;
  if (type === "ed25519") return generateKeyPairSync("ed25519").privateKey;
  return generateKeyPairSync("rsa", { modulusLength: type === "rsa2048" ? 2048 : 4096 }).privateKey;
}

export function readKey(text: string): KeyObject | undefined {
  try {
    // Without a passphrase, OpenSSL would ask the terminal for one.
    return createPrivateKey({ key: text, passphrase: "" });
  } catch {
    return undefined;
  }
}

/** As Sprig does: in the form that is traditional for the key's type, and otherwise as PKCS #8. */
export function writeKey(key: KeyObject): string {
  const { asymmetricKeyType: type } = key;
  if (type === "dsa") return traditionalDsa(key);
  return String(key.export({ format: "pem", type: type === "rsa" ? "pkcs1" : type === "ec" ? "sec1" : "pkcs8" }));
}

/** Node cannot export this form: a version, the three parameters, the public number and the private one. */
function traditionalDsa(key: KeyObject): string {
  const [, algorithm, privatePart] = childrenOf(key.export({ format: "der", type: "pkcs8" })) as [
    Buffer,
    Buffer,
    Buffer,
  ];
  const [, publicBits] = childrenOf(createPublicKey(key).export({ format: "der", type: "spki" })) as [Buffer, Buffer];
  const parameters = contentOf(childrenOf(algorithm)[1] as Buffer);
  const version = element(TAG.integer, Buffer.of(0));
  return pem(
    "DSA PRIVATE KEY",
    sequence(version, parameters, contentOf(publicBits).subarray(1), contentOf(privatePart)),
  );
}
