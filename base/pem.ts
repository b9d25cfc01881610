import { X509Certificate } from "node:crypto";

/** The blocks of a PEM text by kind, each ending in a newline. Blocks of any other kind are left out. */
export interface PemBlocks {
  certificates: string[];
  privateKeys: string[];
}

// The body's pattern stops at the next run of dashes, so a block that is never closed cannot swallow the one after it.
const BLOCK = /-----BEGIN ([A-Z0-9 ]+)-----(?:[^-]+-)*?[^-]*-----END \1-----/g;

export function pemBlocksOf(text: string): PemBlocks {
  const blocks: PemBlocks = { certificates: [], privateKeys: [] };
  for (const [block, label = ""] of text.matchAll(BLOCK)) {
    const pem = `${block.replaceAll("\r\n", "\n")}\n`;
    if (label === "CERTIFICATE") blocks.certificates.push(pem);
    else if (label.endsWith("PRIVATE KEY")) blocks.privateKeys.push(pem);
  }
  return blocks;
}

/** From PEM, or from DER in base64. Undefined if it is neither. */
export function parseCertificate(text: string): X509Certificate | undefined {
  try {
    return new X509Certificate(text.includes("-----BEGIN") ? text : Buffer.from(text, "base64"));
  } catch {
    return undefined;
  }
}

/** The certificate that a bundle was issued for: the first that is not a CA's or, if all are, the first. */
export function leafOf(certificates: string[]): string | undefined {
  if (certificates.length === 1) return certificates[0];
  return certificates.find((pem) => parseCertificate(pem)?.ca === false) ?? certificates[0];
}

const CERTIFICATE = /-----BEGIN CERTIFICATE-----([^-]*)-----END CERTIFICATE-----/g;

/**
 * Each certificate in a PEM text, and nothing else of it. They are given one by one, since Node stops reading a
 * bundle at the first that is damaged, where Go goes on. Line ends and indentation do not matter.
 */
export function certificatesIn(text: string): string[] {
  return [...text.matchAll(CERTIFICATE)].map(([, body = ""]) => {
    const lines = body.replace(/\s/g, "").replace(/.{1,64}/g, "$&\n");
    return `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`;
  });
}

/** PEM is ASCII, so dropping NULs and a byte-order mark reads UTF-16 too, and comments may be in any encoding. */
export const pemText = (bytes: Buffer): string =>
  bytes
    .toString("latin1")
    .replaceAll("\0", "")
    .replace(/^[\x80-\xff]+/, "");
