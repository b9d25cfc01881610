import { systemCode } from "../../base/errors.ts";
import { terms } from "../../base/terms.ts";
import { MAX_REPLY_MIB } from "../http/transport.ts";
import { SourceError } from "../source-error.ts";

const CAUSES: Record<string, string> = {
  ECONNREFUSED: "The store refused the connection",
  ETIMEDOUT: "The store did not answer in time",
  ENOTFOUND: "The store's name does not resolve",
  EAI_AGAIN: "The store's name could not be looked up",
  ECONNRESET: "The connection to the store was cut",
};

// The first that matches the error's code gives the reason and the remedy.
const TLS_CAUSES: [RegExp, string, string | (() => string)][] = [
  [
    /^ERR_TLS_CERT_ALTNAME_INVALID$/,
    "The store's certificate is not for this host name",
    "Use a name that the certificate lists, or have this one added to it.",
  ],
  [
    /WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/,
    "The server does not speak TLS at this port",
    "If it serves plain HTTP, write the address with http://. Otherwise check the port.",
  ],
  [
    /ALERT_(\w*CERTIFICATE|UNKNOWN_CA)/,
    "The store asks for a client certificate, and got none that it accepts",
    () =>
      terms().clientCert
        ? `Give one in ${terms().clientCert}.`
        : "None can be given here: use a listener of the store that asks for none.",
  ],
  [
    /^CERT_(HAS_EXPIRED|NOT_YET_VALID)$/,
    "The store's certificate is not trusted: it or its CA has expired, or is not valid yet",
    "Have it renewed, and check this machine's clock.",
  ],
  [
    /^INVALID_PURPOSE$/,
    "The store's certificate, or one that signed it, may not be used for a TLS server",
    "Have it issued by a CA, with the extended key usage serverAuth and the key usage digitalSignature.",
  ],
  [
    /_TOO_WEAK$/,
    "The store's certificate, or its CA's, has a signature or a key that is too weak",
    "Have it issued again with SHA-256 or better, and with 2048 bits or more if its key is RSA.",
  ],
  [
    /_SUBTREE_VIOLATION$/,
    "The store's certificate has a name that its CA's name constraints forbid",
    "Have it issued without that name, or by a CA that may sign for it.",
  ],
  [
    /CERT|^UNABLE_TO_|^INVALID_CA$|^PATH_LENGTH_EXCEEDED$|^UNSPECIFIED$/,
    "The store's certificate is not trusted",
    () => `Give its CA in ${terms().caCert}, and check that it has not expired.`,
  ],
  [
    /^EPROTO$|^ERR_SSL/,
    "The TLS handshake failed",
    "Check that the store serves TLS at this port, and asks for no client certificate.",
  ],
];

type Cause = Omit<SourceError["fault"], "place">;

export function unreachableRemedy(hint = ""): string {
  return `Check the address, that the store is up, and any NetworkPolicy or proxy on the way. ${hint}`.trimEnd();
}

/** Only the error's code is repeated: a library's message may quote a header or a proxy's password. */
export function networkError(error: unknown, place: string, remedy: string): SourceError {
  if (error instanceof SourceError) return error;
  const code = systemCode(error) ?? "no error code";
  const lasting = lastingCause(code) ?? tlsCause(tlsCode(error, code));
  if (lasting) return new SourceError("rejected", { ...lasting, place });
  const reason = `${CAUSES[code] ?? "The store cannot be reached"} (${code}).`;
  // A TLS server that is not Vault itself, such as a balancer, meets plain HTTP by hanging up or with a TLS alert.
  const maybeTls = place.startsWith("http:") && /^(ECONNRESET|HPE_)/.test(code);
  const advice = maybeTls ? `${remedy} If this port serves TLS, write the address with https://.` : remedy;
  return new SourceError("unavailable", { code: "MIMIR_STORE_UNREACHABLE", place, reason, remedy: advice });
}

/** Failures that will not pass until somebody changes something, and so are no outage. */
function lastingCause(code: string): Cause | undefined {
  if (code === "EREPLYSIZE") {
    return { code: "MIMIR_LIMIT", reason: `A reply is over ${MAX_REPLY_MIB} MiB.`, remedy: "Split the secret." };
  }
  if (code === "EPROXYADDRESS") {
    const reason = "HTTPS_PROXY is not an HTTP proxy's address.";
    return { code: "MIMIR_VALUE_INVALID", reason, remedy: "Write it as http://HOST:PORT." };
  }
  return undefined;
}

function tlsCause(code: string): Cause | undefined {
  const [, reason, remedy] = TLS_CAUSES.find(([pattern]) => pattern.test(code)) ?? [];
  if (!reason || !remedy) return undefined;
  return {
    code: "MIMIR_STORE_TLS",
    reason: `${reason} (${code}).`,
    remedy: typeof remedy === "string" ? remedy : remedy(),
  };
}

/**
 * Two codes leave the cause to the message: UNSPECIFIED, for a flaw in a certificate that Node has no name for, and
 * EPROTO, for a handshake that fails while a request waits to be written.
 */
function tlsCode(error: unknown, code: string): string {
  const flaw = code === "UNSPECIFIED" && /(digest algorithm|key) too weak|\w+ subtree violation/.exec(String(error));
  if (flaw) return flaw[0].toUpperCase().replaceAll(" ", "_");
  const cause = code === "EPROTO" ? /:SSL routines:\w*:([a-z\d /]+):/.exec(String(error))?.[1] : undefined;
  return cause ? `ERR_SSL_${cause.toUpperCase().replace(/[ /]/g, "_")}` : code;
}
