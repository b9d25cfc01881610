import { X509Certificate } from "node:crypto";
import { statSync } from "node:fs";
import { describeFault, type Fault, MimirError } from "../../base/errors.ts";
import { certificatesIn, pemText } from "../../base/pem.ts";
import { readInput } from "../../base/read-input.ts";
import { certificatesAt } from "../../sources/http/tls-files.ts";
import { printNote } from "../output.ts";

/** The certificates in a PEM file or a folder of them, and nothing else: they go into pod specs, where a key must not. */
export function readCaFile(path: string): string {
  return soundCertificates(isFolder(path) ? certificatesAt(path) : certificatesIn(pemText(readInput(path))), path);
}

/** As in Go, a damaged certificate does not spoil the others. */
export function soundCertificates(certificates: string[], place: string): string {
  const sound = certificates.filter(isSound);
  const fault = (reason: string): Fault => ({
    code: "MIMIR_CA_INVALID",
    place,
    reason,
    remedy: "Give the store's CA certificate, which starts with -----BEGIN CERTIFICATE-----.",
  });
  if (sound.length === 0) throw new MimirError(fault("It holds no PEM certificate, or a damaged one."));
  if (sound.length < certificates.length) {
    printNote(`Warning: ${describeFault(fault("It holds a damaged certificate, which is left out."))}`);
  }
  return sound.join("");
}

function isSound(certificate: string): boolean {
  try {
    return new X509Certificate(certificate).raw.length > 0;
  } catch {
    return false;
  }
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    // Reading it as a file reports the cause.
    return false;
  }
}
