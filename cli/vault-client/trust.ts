import { type ConnectionOptions, createSecureContext } from "node:tls";
import { MimirError } from "../../base/errors.ts";
import { certificatesIn, pemText } from "../../base/pem.ts";
import { readInput } from "../../base/read-input.ts";
import { invalid, type Parser } from "../../base/values.ts";
import { systemAuthorities } from "../../sources/http/authorities.ts";
import { readCaFile, soundCertificates } from "../flags/ca-file.ts";
import type { Variable, VaultVariables } from "./variables.ts";

const readNamedCa: Parser<string> = (path, name) => namedBy(name, () => readCaFile(path));

const CA_VARIABLES: [suffix: string, read: Parser<string>][] = [
  ["CACERT", readNamedCa],
  ["CACERT_BYTES", (text, name) => soundCertificates(certificatesIn(text), name)],
  ["CAPATH", readNamedCa],
];

/** The authorities that a command trusts. Without `caCert`, those of the machine. */
export interface Trust {
  caCert?: string;
  /** Whether the machine's are trusted beside `caCert`. */
  withSystem?: boolean;
}

/**
 * The `vault` command takes the first of these variables that is set. The `bao` command takes them all, and the
 * machine's authorities too. Each is followed for its own prefix.
 */
export function trustFrom(variables: VaultVariables): Trust {
  const isBao = (suffix: string): boolean => variables.get(suffix)?.name.startsWith("BAO_") === true;
  const [first, ...later] = CA_VARIABLES.filter(([suffix]) => variables.get(suffix));
  if (!first) return {};
  const withSystem = isBao(first[0]);
  const own = variables.parsed(...first);
  const more = later.map(([suffix, read]) => {
    const text = variables.parsedIfUsable(suffix, read);
    return withSystem || isBao(suffix) ? text : undefined;
  });
  return { caCert: [own, ...more].join(""), withSystem };
}

export function tlsFrom(variables: VaultVariables, store: URL, { caCert, withSystem }: Trust): ConnectionOptions {
  const isTls = store.protocol === "https:";
  const unverified = variables.switchedOn("SKIP_VERIFY");
  if (unverified && isTls) {
    const reason = "The store's certificate is not checked, so anyone on the way can take your token.";
    variables.warn({ place: unverified, reason, remedy: "Unset it, and give the store's CA in VAULT_CACERT." });
  }
  return {
    ...clientPair(variables),
    ca:
      isTls && (!caCert || withSystem) && !unverified ? [caCert ?? "", ...systemAuthorities(variables.env)] : undefined,
    servername: variables.get("TLS_SERVER_NAME")?.value,
    rejectUnauthorized: !unverified,
  };
}

function clientPair(variables: VaultVariables): { cert: string; key: string } | undefined {
  const [cert, key] = [pemFrom(variables, "CLIENT_CERT"), pemFrom(variables, "CLIENT_KEY")];
  const given = cert ?? key;
  if (!given) return undefined;
  if (!cert || !key) {
    const reason = `It has no client ${cert ? "key" : "certificate"} beside it.`;
    throw invalid(given.name, reason, "Set both VAULT_CLIENT_CERT and VAULT_CLIENT_KEY, or neither.");
  }
  const pair = { cert: cert.value, key: key.value };
  try {
    createSecureContext(pair);
    if (pair.cert && pair.key) return pair;
  } catch {
    // Reported below.
  }
  throw invalid(cert.name, `It and ${key.name} are not a certificate and its key.`, "Give both as unencrypted PEM.");
}

/** From the file that the variable names, or else from the variable that ends in _BYTES. */
function pemFrom(variables: VaultVariables, suffix: string): Variable | undefined {
  const file = variables.get(suffix);
  if (!file) return variables.get(`${suffix}_BYTES`);
  // What is no path may be the key itself, and an error would repeat it.
  if (/-----|\n/.test(file.value)) throw invalid(file.name, "It is not a file's path.", `Use ${file.name}_BYTES.`);
  return { name: file.name, value: namedBy(file.name, () => pemText(readInput(file.value))) };
}

/** Adds the variable to the place of an error, since the user may have forgotten that it is set. */
function namedBy<Result>(name: string, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    throw error instanceof MimirError
      ? new MimirError({ ...error.fault, place: `${error.fault.place} (${name})` })
      : error;
  }
}
