import { X509Certificate } from "node:crypto";
import { MimirError } from "../../base/errors.ts";
import { readInputText } from "../../base/read-input.ts";

/** Reads only the certificates from a PEM file: the result goes into pod specs, where a private key must not. */
export function readCaFile(file: string): string {
  const blocks = readInputText(file).match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g) ?? [];
  try {
    if (blocks.length > 0) return blocks.map((block) => new X509Certificate(block).toString()).join("");
  } catch {
    // Reported below.
  }
  throw new MimirError({
    code: "MIMIR_CA_INVALID",
    place: file,
    reason: "It holds no PEM certificate, or a damaged one.",
    remedy: "Give the store's CA certificate, which starts with -----BEGIN CERTIFICATE-----.",
  });
}
