import type { KubeConfig } from "@kubernetes/client-node";
import { type Fault, MimirError } from "../base/errors.ts";

/** The client library, which is loaded on demand, and a kubeconfig that has a current cluster. */
export interface Connection {
  client: typeof import("@kubernetes/client-node");
  config: KubeConfig;
}

/** `load` chooses the source, because the library's default search ends by trying localhost. */
export async function loadKubeconfig(
  load: (config: KubeConfig) => void,
  ifUnusable: Omit<Fault, "code">,
): Promise<Connection> {
  // The library's HTTP client uses deprecated parts of Node, whose warnings would break a log of JSON lines.
  process.noDeprecation = true;
  const client = await import("@kubernetes/client-node");
  const config = new client.KubeConfig();
  try {
    load(config);
    if (config.getCurrentCluster()) return { client, config };
  } catch {
    // The parser's message could quote a token.
  }
  throw new MimirError({ code: "MIMIR_NO_CLUSTER", ...ifUnusable });
}

/** For Mimir's servers: the cluster that KUBECONFIG names, or else the one they run in. Never ~/.kube/config. */
export function connectToKubernetes(): Promise<Connection> {
  const { KUBECONFIG, KUBERNETES_SERVICE_HOST } = process.env;
  const load = (config: KubeConfig): void => {
    if (KUBECONFIG) config.loadFromDefault();
    else if (KUBERNETES_SERVICE_HOST) config.loadFromCluster();
  };
  return loadKubeconfig(load, {
    place: KUBECONFIG || "KUBECONFIG",
    reason: KUBECONFIG ? "It is not a readable kubeconfig with a current cluster." : "It is unset, and this is no pod.",
    remedy: "Name a kubeconfig. The webhook needs none if it is given --tls-cert, --tls-key and --kubernetes-version.",
  });
}
