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
