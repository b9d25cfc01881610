import { validateHeaderName, validateHeaderValue } from "node:http";
import { parseJson } from "../../base/json.ts";
import { invalid, type Parser, parseDuration } from "../../base/values.ts";
import { isExempt, proxyAddress } from "../../sources/http/proxy.ts";
import { HttpTransport, type Transport } from "../../sources/http/transport.ts";
import type { LocalAddress } from "./address.ts";
import { type Trust, tlsFrom } from "./trust.ts";
import type { VaultVariables } from "./variables.ts";

/** Reaches the store as the `vault` command would in this shell. */
export function transportFrom(variables: VaultVariables, store: LocalAddress, trust: Trust): Transport {
  const url = new URL(store.address);
  const tls = tlsFrom(variables, url, trust);
  // The `vault` command stops at bad headers, but a shell that is set up for `bao`, which reads none, must work too.
  const headers = { ...variables.parsedIfUsable("HEADERS", parseHeaders), ...variables.parsed("MFA", parseMfa) };
  const timeout = variables.parsed("CLIENT_TIMEOUT", parseTimeout);
  // Asked now as well, so that a bad proxy is reported by its variable's name and not as a failure of each request.
  proxyFrom(variables, url);
  const transport = new HttpTransport(trust.caCert, variables.env, tls, {
    proxyFor: (target) => (store.socketPath && target.origin === url.origin ? undefined : proxyFrom(variables, target)),
    sockets: store.socketPath ? { [url.origin]: store.socketPath } : undefined,
  });
  return {
    send: (request) =>
      transport.send({ ...request, headers: { ...headers, ...request.headers }, timeout: timeout ?? request.timeout }),
    abandon: (target) => transport.abandon(target),
    close: () => transport.close(),
  };
}

function proxyFrom(variables: VaultVariables, url: URL): URL | undefined {
  const own = variables.parsed("PROXY_ADDR", parseProxy) ?? variables.parsed("HTTP_PROXY", parseProxy);
  if (own) return own;
  // Go's standard variables never apply to this machine itself, where a forwarded port would be.
  if (/^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname) || isExempt(url, variables.env)) return undefined;
  const names = url.protocol === "https:" ? ["HTTPS_PROXY", "https_proxy"] : ["HTTP_PROXY", "http_proxy"];
  const name = names.find((each) => variables.env[each]?.trim());
  return name ? parseProxy((variables.env[name] as string).trim(), name) : undefined;
}

// None of these parsers repeats the text, which may hold a password.

const parseProxy: Parser<URL> = (text, place) => {
  const proxy = proxyAddress(text);
  if (proxy) return proxy;
  const reason = /^socks/i.test(text) ? "Mimir cannot use a SOCKS proxy." : "It is not an HTTP proxy's address.";
  throw invalid(place, reason, "Give an HTTP proxy, as http://HOST:PORT.");
};

const parseHeaders: Parser<Record<string, string>> = (text, place) => {
  const json = parseJson(text);
  const entries = json instanceof Map ? [...json] : undefined;
  if (!entries?.every((entry): entry is [string, string] => isHeader(...entry))) {
    throw invalid(place, "It is not a JSON object of headers.", 'Write it as {"Name": "value"}.');
  }
  if (entries.some(([name]) => /^x-vault-/i.test(name))) {
    throw invalid(place, "It sets a header that starts with X-Vault-.", "Leave those to their own variables.");
  }
  // Go's client takes these from the request itself.
  return Object.fromEntries(entries.filter(([name]) => !/^(host|content-length|transfer-encoding)$/i.test(name)));
};

const parseMfa: Parser<Record<string, string>> = (text, place) => {
  if (isHeader("X-Vault-MFA", text)) return { "X-Vault-MFA": text };
  throw invalid(place, "It has characters that no header may have.", "Write it as METHOD:PASSCODE.");
};

function isHeader(name: string, value: unknown): boolean {
  try {
    validateHeaderName(name);
    validateHeaderValue(name, value as string);
    return typeof value === "string";
  } catch {
    return false;
  }
}

// Node's timers hold no more.
const LONGEST_TIMEOUT = 2 ** 31 - 1;

/** A bare number is seconds, and zero leaves the default. */
const parseTimeout: Parser<number | undefined> = (text, place) => {
  const [, count, unit] = /^(\d+(?:\.\d+)?)(ms|s|)$/.exec(text) ?? [];
  try {
    const timeout = count ? Number(count) * (unit === "ms" ? 1 : 1000) : parseDuration(text, place);
    return Math.min(timeout, LONGEST_TIMEOUT) || undefined;
  } catch {
    throw invalid(place, "It is not a duration.", "Write it as 30, 30s or 2m.");
  }
};
