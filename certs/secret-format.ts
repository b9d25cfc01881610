import { createPrivateKey, X509Certificate } from "node:crypto";
import { MimirError } from "../base/errors.ts";
import type { Authority } from "./rotation.ts";

const FORMAT_VERSION = "1";
const VERSION_KEY = "format-version";
const AUTHORITIES_KEY = "authorities.json";

/** A Secret's `data`, decoded from base64. */
export type SecretData = Record<string, string>;

/** One entry of authorities.json. Clusters hold this shape already, so a change to it needs a new FORMAT_VERSION. */
interface StoredAuthority {
  cert: string;
  key?: string;
  publishedAt?: number;
}

// Copied field by field, so that a field renamed in Authority is a compile error here and not a new stored format.
const toStored = ({ cert, key, publishedAt }: Authority): StoredAuthority => ({ cert, key, publishedAt });
const fromStored = ({ cert, key, publishedAt }: StoredAuthority): Authority => ({ cert, key, publishedAt });

export function encodeAuthorities(authorities: Authority[]): SecretData {
  return { [VERSION_KEY]: FORMAT_VERSION, [AUTHORITIES_KEY]: JSON.stringify(authorities.map(toStored)) };
}

/** Throws for data that this version of Mimir does not understand, so that the caller never overwrites it. */
export function decodeAuthorities(data: SecretData, place: string): Authority[] {
  if (Object.keys(data).length === 0) return [];
  const version = data[VERSION_KEY];
  if (version === undefined) {
    throw unreadable(place, "It holds data that is not Mimir's.", "Remove it, or install Mimir under another name.");
  }
  if (version !== FORMAT_VERSION) {
    const reason = `Its ${VERSION_KEY} is not ${FORMAT_VERSION}, so a later Mimir wrote it.`;
    throw unreadable(place, reason, "Upgrade Mimir, or delete the Secret to have a new authority made.");
  }
  try {
    const stored: StoredAuthority[] = JSON.parse(data[AUTHORITIES_KEY] ?? "");
    if (stored.every(isIntact)) return stored.map(fromStored);
  } catch {
    // The parser's message could quote a key.
  }
  throw unreadable(place, `Its ${AUTHORITIES_KEY} is damaged.`, "Delete the Secret to have a new authority made.");
}

function isIntact({ cert, key, publishedAt }: StoredAuthority): boolean {
  const certificate = new X509Certificate(cert);
  const keyFits = key === undefined || certificate.checkPrivateKey(createPrivateKey(key));
  return keyFits && (publishedAt === undefined || Number.isFinite(publishedAt));
}

function unreadable(place: string, reason: string, remedy: string): MimirError {
  return new MimirError({ code: "MIMIR_CA_SECRET", place, reason, remedy });
}

/** The well-formed certificates in a `caBundle`, as authorities without keys. */
export function authoritiesIn(bundle: string): Authority[] {
  return (bundle.match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g) ?? []).flatMap((block) => {
    try {
      return { cert: new X509Certificate(block).toString() };
    } catch {
      return [];
    }
  });
}
