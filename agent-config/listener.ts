import type { ApiProxySettings } from "../plan/plan.ts";
import type { Block, Type } from "./block.ts";
import { BOOLEAN, scalarOf, TEXT } from "./types.ts";

const LENDING: Type<ApiProxySettings["lendToken"]> = {
  wanted: 'true, false or "force"',
  read(value) {
    if (scalarOf(value)?.toLowerCase() === "force") return "always";
    const lends = BOOLEAN.read(value);
    return lends === undefined ? undefined : lends ? "if-absent" : "never";
  },
};

const LOOPBACK = /^(?:(127(?:\.(?:25[0-5]|2[0-4]\d|1?\d?\d)){3})|localhost|\[(::1)\]):(\d{1,5})$/i;

// These tune a server that faces a network. With tls_disable, Vault Agent reads no other key that starts with tls_.
const NEEDLESS = /^(tls_|http_|max_request_|x_forwarded_for_|custom_response_headers$|cluster_address$|purpose$)/;

/** The API proxy that `listener`, `cache` and `api_proxy` describe together. */
export function readApiProxy(root: Block): ApiProxySettings | undefined {
  const [cache, proxy] = [root.only("cache"), root.only("api_proxy")];
  const [older, newer] = [cache, proxy].map((block) => block?.get("use_auto_auth_token", LENDING));
  // Persistence hands leases from the init container to the sidecar, which Mimir always does.
  cache?.accept("persist");
  cache?.ignored(["cache_static_secrets"], "only leases and tokens are cached.", "Remove it.");
  proxy?.unsupported(["prepend_configured_namespace"], "requests pass unchanged.", "Have the app name its namespace.");
  for (const block of [cache, proxy]) {
    block?.accept("enforce_consistency", "when_inconsistent");
    block?.reportUnknown();
  }
  const [listener, second] = root.labelledBlocks("listener").filter(servesApi);
  const remedy = "Keep one, and point every client at it.";
  second?.refuse(undefined, { code: "MIMIR_CONFIG_UNSUPPORTED", reason: "Mimir serves one listener.", remedy });
  const settings = listener && readListener(listener);
  return settings && { ...settings, lendToken: newer ?? older ?? "never", uncached: !cache || undefined };
}

function servesApi(listener: Block): boolean {
  if (listener.get("role", TEXT) !== "metrics_only") return true;
  const reason = "This listener is not opened: Mimir has none of Vault Agent's telemetry.";
  listener.warn("role", { code: "MIMIR_CONFIG_IGNORED", reason, remedy: METRICS_REMEDY });
  return false;
}

export const METRICS_REMEDY = "Set mimir.norncorp.com/metrics-port for Prometheus metrics.";

function readListener(listener: Block): Omit<ApiProxySettings, "lendToken"> | undefined {
  const refuse = (key: string, reason: string, remedy: string): undefined =>
    listener.refuse(key, { code: "MIMIR_CONFIG_UNSUPPORTED", reason, remedy });
  if ((listener.get("type", TEXT) ?? listener.label)?.toLowerCase() !== "tcp")
    return refuse("type", "Mimir listens on TCP alone.", 'Write listener "tcp", with an address on 127.0.0.1.');
  if (!listener.get("tls_disable", BOOLEAN))
    refuse("tls_disable", "Mimir's listener has no TLS.", "Set tls_disable = true, and have the app use http://.");
  const agentApi = listener.merged("agent_api");
  const quit = agentApi.get("enable_quit", BOOLEAN) ?? false;
  const requireHeader = listener.get("require_request_header", BOOLEAN) || undefined;
  const [, ipv4, ipv6, digits] = LOOPBACK.exec(listener.get("address", TEXT) ?? "127.0.0.1:8200") ?? [];
  listener.accept(...listener.keys.filter((key) => NEEDLESS.test(key)));
  listener.ignored(["telemetry", "profiling"], "Mimir has none of Vault Agent's telemetry.", METRICS_REMEDY);
  listener.unsupported(["proxy_protocol_behavior", "cors_enabled"], "only the pod itself connects.", "Remove it.");
  for (const block of [agentApi, listener]) block.reportUnknown();
  const port = Number(digits);
  if (port >= 1 && port <= 65535) return { port, host: ipv4 ?? ipv6 ?? "127.0.0.1", quit, requireHeader };
  const reason = "This is not a port on the pod's loopback address, and Mimir serves the store to no other pod.";
  return refuse("address", reason, 'Write one such as "127.0.0.1:8200".');
}
