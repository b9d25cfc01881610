import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import { asMimirError, MimirError, systemCode } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { decodeText } from "../base/text.ts";
import { type CertificateSource, type KeyPair, PairHolder } from "./source.ts";
import { isValidAt, validityOf } from "./validity.ts";

export interface CertificateFiles {
  certFile: string;
  keyFile: string;
  log: Log;
  pollMs?: number;
}

// Reading two small files by path sees the kubelet's link swap, renames and network mounts, which fs.watch can miss.
const POLL_MS = 2000;

/** Throws unless the files hold a valid key pair now. Later, a bad pair is logged and the last good one is kept. */
export function watchCertificateFiles(options: CertificateFiles): CertificateSource {
  const { certFile, keyFile, log, pollMs = POLL_MS } = options;
  const holder = new PairHolder();
  holder.replace(validated(readPair(certFile, keyFile), certFile, keyFile));
  let lastWarning: string | undefined;

  function reload(): void {
    try {
      const [pair, served] = [readPair(certFile, keyFile), holder.current() as KeyPair];
      if (pair.cert !== served.cert || pair.key !== served.key) {
        rejectIfOutOfDate(validated(pair, certFile, keyFile), served, certFile);
        holder.replace(pair);
        log.info({ file: certFile }, "reloaded the certificate");
      }
      lastWarning = undefined;
    } catch (error) {
      const { code, message } = asMimirError(error, certFile);
      if (message !== lastWarning) log.warn({ code }, `${message} The last good certificate is still served.`);
      lastWarning = message;
    }
  }

  const timer = setInterval(reload, pollMs).unref();
  return Object.assign(holder, { close: () => clearInterval(timer) });
}

function readPair(certFile: string, keyFile: string): KeyPair {
  return { cert: readText(certFile), key: readText(keyFile) };
}

function readText(file: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    const remedy = "Check the path, and that this user may read it.";
    throw badFile(file, `The file cannot be read (${systemCode(error)}).`, remedy);
  }
  return decodeText(bytes, file);
}

function validated(pair: KeyPair, certFile: string, keyFile: string): KeyPair {
  const certificate = parseOrThrow(
    () => new X509Certificate(pair.cert),
    () => badFile(certFile, "The file holds no PEM certificate.", "Give the server's certificate, then its chain."),
  );
  const key = parseOrThrow(
    () => createPrivateKey(pair.key),
    () => badFile(keyFile, "The file holds no PEM private key.", "Give the certificate's key, with no passphrase."),
  );
  if (!certificate.checkPrivateKey(key)) {
    const remedy = "Give a pair that was issued together, with the server's certificate before its chain.";
    throw badFile(keyFile, `The key does not belong to the certificate in ${certFile}.`, remedy);
  }
  parseOrThrow(
    () => createSecureContext(pair),
    () => badFile(certFile, "TLS refuses this pair.", "Check that the chain is whole and the key is not too short."),
  );
  return pair;
}

/** Never swaps a valid certificate for an invalid one. One that is not valid yet is picked up by a later poll. */
function rejectIfOutOfDate(next: KeyPair, served: KeyPair, certFile: string): void {
  const now = Date.now();
  if (isValidAt(validityOf(next.cert), now) || !isValidAt(validityOf(served.cert), now)) return;
  throw badFile(certFile, "The certificate has expired or is not valid yet.", "Renew it, or check the clocks.");
}

/** Replaces OpenSSL's error, which names no file and no remedy, with `failure`. */
function parseOrThrow<T>(parse: () => T, failure: () => MimirError): T {
  try {
    return parse();
  } catch {
    throw failure();
  }
}

function badFile(place: string, reason: string, remedy: string): MimirError {
  return new MimirError({ code: "MIMIR_CERTIFICATE_FILE", place, reason, remedy });
}
