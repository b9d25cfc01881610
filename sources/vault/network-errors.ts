import { systemCode } from "../../base/errors.ts";
import { MAX_REPLY_MIB } from "../http/transport.ts";
import { SourceError } from "../source-error.ts";

const CAUSES: Record<string, string> = {
  ECONNREFUSED: "The store refused the connection",
  ETIMEDOUT: "The store did not answer in time",
  ENOTFOUND: "The store's name does not resolve",
  EAI_AGAIN: "The store's name could not be looked up",
  ECONNRESET: "The connection to the store was cut",
};

export function unreachableRemedy(hint = ""): string {
  return `Check the address, that the store is up, and any NetworkPolicy or proxy on the way. ${hint}`.trimEnd();
}

/** Only the error's code is used: a library's message may quote a header or a proxy's password. */
export function networkError(error: unknown, place: string, remedy: string): SourceError {
  const code = systemCode(error) ?? "no error code";
  const lasting = lastingCause(code);
  if (lasting) return new SourceError("rejected", { ...lasting, place });
  const reason = `${CAUSES[code] ?? "The store cannot be reached"} (${code}).`;
  return new SourceError("unavailable", { code: "MIMIR_STORE_UNREACHABLE", place, reason, remedy });
}

/** Failures that will not pass until somebody changes something, and so are no outage. */
function lastingCause(code: string): Omit<SourceError["fault"], "place"> | undefined {
  if (code === "EREPLYSIZE") {
    return { code: "MIMIR_LIMIT", reason: `A reply is over ${MAX_REPLY_MIB} MiB.`, remedy: "Split the secret." };
  }
  if (code === "EPROXYADDRESS") {
    const reason = "HTTPS_PROXY is not an HTTP proxy's address.";
    return { code: "MIMIR_VALUE_INVALID", reason, remedy: "Write it as http://HOST:PORT." };
  }
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID") {
    const remedy = "Use a name that the certificate lists, or have this one added to it.";
    return { code: "MIMIR_STORE_TLS", reason: "The store's certificate is not for this host name.", remedy };
  }
  if (/CERT|UNABLE_TO_(VERIFY|GET)/.test(code)) {
    const remedy = "Give its CA with --store-ca-cert (the chart's store.caCert), and check that it has not expired.";
    return { code: "MIMIR_STORE_TLS", reason: `The store's certificate is not trusted (${code}).`, remedy };
  }
  if (code === "EPROTO" || code.startsWith("ERR_SSL")) {
    const remedy = "Check that the store serves TLS at this port, and asks for no client certificate.";
    return { code: "MIMIR_STORE_TLS", reason: `The TLS handshake failed (${code}).`, remedy };
  }
  return undefined;
}
