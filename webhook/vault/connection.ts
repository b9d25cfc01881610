import type { TlsSettings } from "../../plan/plan.ts";
import type { Findings } from "../findings.ts";
import { type EnvVar, escapeForKubelet } from "../pod/pod.ts";
import type { Policy } from "../policy.ts";
import type { Settings } from "./settings.ts";
import { parseProxy } from "./values.ts";

export function tlsOf({ pod, keyOf }: Settings, policy: Policy, findings: Findings): TlsSettings | undefined {
  if (pod["tls-skip-verify"] && !policy.allowTlsSkipVerify) {
    findings.refuse({
      code: "MIMIR_STORE_NOT_ALLOWED",
      place: keyOf("tls-skip-verify"),
      reason: "The administrator does not let pods turn off the check of the store's certificate.",
      remedy: "Remove it and give the CA in ca-cert or the chart's store.caCert, or ask for --allow-tls-skip-verify.",
    });
  }
  if ((pod["client-cert"] === undefined) !== (pod["client-key"] === undefined)) {
    const [given, missing] = pod["client-cert"] ? ["client-cert", "client-key"] : ["client-key", "client-cert"];
    findings.refuseValue(keyOf(given), `It has no ${missing} beside it.`, "Give both, or neither.");
  }
  const tls = {
    // Despite its name, vault-k8s uses `ca-key` as a path to CA certificates, and only when no other CA is given.
    caPath: pod["ca-cert"] ?? (policy.storeCaCert ? undefined : pod["ca-key"]),
    certFile: pod["client-cert"],
    keyFile: pod["client-key"],
    serverName: pod["tls-server-name"],
    skipVerify: pod["tls-skip-verify"] || undefined,
  };
  return Object.values(tls).some(Boolean) ? tls : undefined;
}

/** Proxies have an allow list: with its own CA and its own proxy, a pod could impersonate any allowed store. */
export function proxyVariables({ pod, keyOf }: Settings, policy: Policy, findings: Findings): EnvVar[] {
  const [address, place] = [pod["proxy-address"], keyOf("proxy-address")];
  const origin = address && findings.attempt(() => parseProxy(address, place));
  if (!origin) return [];
  if (policy.allowedProxies.includes(origin)) return [{ name: "HTTPS_PROXY", value: escapeForKubelet(address.trim()) }];
  findings.refuse({
    code: "MIMIR_STORE_NOT_ALLOWED",
    place,
    reason: `${origin} is not a proxy that the administrator allows.`,
    remedy: "Remove it, or have it added with --allow-proxy.",
  });
  return [];
}
