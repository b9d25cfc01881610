import { X509Certificate } from "node:crypto";
import * as tls from "node:tls";
import { certificatesAt } from "./tls-files.ts";

// Where Linux distributions and the BSDs keep the bundle of the authorities that the machine trusts.
const SYSTEM_BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

const SYSTEM_FOLDERS = ["/etc/ssl/certs", "/etc/pki/tls/certs"];

/** What Node trusts when it is given no authorities. */
export function nodeAuthorities(env: NodeJS.ProcessEnv): string[] {
  return [...tls.rootCertificates.map((certificate) => `${certificate}\n`), ...ifReadable(env.NODE_EXTRA_CA_CERTS)];
}

/** What a Go program trusts when it is given no authorities, such as a company's CA on a laptop, and Node's too. */
export function systemAuthorities(env: NodeJS.ProcessEnv): string[] {
  const files = env.SSL_CERT_FILE ? [env.SSL_CERT_FILE] : SYSTEM_BUNDLES;
  const folders = env.SSL_CERT_DIR ? env.SSL_CERT_DIR.split(":") : SYSTEM_FOLDERS;
  // Newer versions of Node can read the macOS keychain and the Windows store.
  const { getCACertificates } = tls as { getCACertificates?: (kind: "system") => string[] };
  const keychain = process.platform === "linux" ? [] : (getCACertificates?.("system") ?? []);
  return [...[...files, ...folders].flatMap(ifReadable), ...keychain, ...nodeAuthorities(env)];
}

export function withoutExpired(authorities: string[]): string[] {
  return authorities.filter((certificate) => {
    try {
      return Date.parse(new X509Certificate(certificate).validTo) > Date.now();
    } catch {
      return false;
    }
  });
}

function ifReadable(path: string | undefined): string[] {
  try {
    return path ? certificatesAt(path) : [];
  } catch {
    return [];
  }
}
