import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { type ConnectionOptions, createSecureContext } from "node:tls";
import { MimirError, systemCode } from "../../base/errors.ts";

export interface TlsFiles {
  /** A PEM file of certificate authorities, or a folder of such files. */
  caPath?: string;
  certFile?: string;
  keyFile?: string;
  serverName?: string;
  skipVerify?: boolean;
}

/** Reads the files once. One that is unusable is reported now, by name, and not as a failure of each connection. */
export function tlsOptions({ caPath, certFile, keyFile, serverName, skipVerify }: TlsFiles): ConnectionOptions {
  return {
    ...(caPath && { ca: authoritiesIn(caPath) }),
    ...(certFile && keyFile && clientPair(certFile, keyFile)),
    ...(serverName && { servername: serverName }),
    ...(skipVerify && { rejectUnauthorized: false }),
  };
}

function authoritiesIn(path: string): string[] {
  const files = readable(path, () =>
    statSync(path).isDirectory() ? readdirSync(path).map((name) => join(path, name)) : [path],
  );
  const texts = files.filter((file) => statSync(file, { throwIfNoEntry: false })?.isFile()).map(read);
  const certificates = texts.filter((text) => text.includes("-----BEGIN CERTIFICATE-----"));
  if (certificates.length > 0) return certificates;
  throw unusable(path, "It holds no PEM certificate.", "Name the file of the CA that signed the store's certificate.");
}

function clientPair(certFile: string, keyFile: string): { cert: string; key: string } {
  const pair = { cert: read(certFile), key: read(keyFile) };
  try {
    createSecureContext(pair);
    if (pair.cert && pair.key) return pair;
  } catch {
    // Reported below.
  }
  throw unusable(certFile, `It and ${keyFile} are not a certificate and its key.`, "Give both as unencrypted PEM.");
}

const read = (path: string): string => readable(path, () => readFileSync(path, "utf8"));

function readable<Result>(path: string, access: () => Result): Result {
  try {
    return access();
  } catch (error) {
    throw unusable(path, `It cannot be read (${systemCode(error)}).`, "Check that its Secret has a key of this name.");
  }
}

function unusable(place: string, reason: string, remedy: string): MimirError {
  return new MimirError({ code: "MIMIR_FILE_READ", place, reason, remedy });
}
