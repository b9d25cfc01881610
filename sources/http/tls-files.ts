import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { type ConnectionOptions, createSecureContext } from "node:tls";
import { MimirError, systemCode } from "../../base/errors.ts";
import { certificatesIn, pemText } from "../../base/pem.ts";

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

type ClientPair = Pick<ConnectionOptions, "cert" | "key">;

/**
 * Gives the client certificate and key that are in the files now, if the certificate is not that of `inUse`. Files that
 * are unusable count as unchanged, since they may be halfway through a rotation.
 */
export function rotatedClientPair({ certFile, keyFile }: TlsFiles, inUse: ClientPair): ClientPair | undefined {
  try {
    return certFile && keyFile && read(certFile) !== inUse.cert ? clientPair(certFile, keyFile) : undefined;
  } catch {
    return undefined;
  }
}

/** The certificates in a file, or in every file below a folder. Links to folders are not followed, as in Go. */
export function certificatesAt(path: string): string[] {
  if (!readable(path, () => statSync(path)).isDirectory()) return certificatesIn(read(path));
  const found = readable(path, () => readdirSync(path, { withFileTypes: true })).flatMap((entry) => {
    const inner = join(path, entry.name);
    return entry.isDirectory() || statSync(inner, { throwIfNoEntry: false })?.isFile() ? certificatesAt(inner) : [];
  });
  return [...new Set(found)];
}

function authoritiesIn(path: string): string[] {
  const certificates = certificatesAt(path);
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

const read = (path: string): string => readable(path, () => pemText(readFileSync(path)));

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
