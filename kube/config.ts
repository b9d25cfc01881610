import type { ConfigurationOptions, KubeConfig, RequestContext } from "@kubernetes/client-node";
import { MimirError } from "../base/errors.ts";
import { type Call, KubernetesError } from "./errors.ts";

type Client = typeof import("@kubernetes/client-node");

/** The way to the API server of the cluster that this process runs in, or that KUBECONFIG names. */
export interface Kubernetes {
  client: Client;
  config: KubeConfig;
  /** Runs one request with a deadline. A failure names `verb` and `place`, and never quotes a body. */
  call<Reply>(request: Call, send: (options: ConfigurationOptions) => Promise<Reply>): Promise<Reply>;
}

// The client has no deadline of its own.
const TIMEOUT_MS = 10_000;

export async function connectToKubernetes(): Promise<Kubernetes> {
  // The client's HTTP library uses deprecated parts of Node, whose warnings would break a log of JSON lines.
  process.noDeprecation = true;
  const client = await import("@kubernetes/client-node");
  const config = loadConfig(client);
  const call: Kubernetes["call"] = (request, send) => {
    const pre = (context: RequestContext) => {
      context.setSignal(AbortSignal.timeout(TIMEOUT_MS));
      if (request.contentType) context.setHeaderParam("Content-Type", request.contentType);
      return new client.Observable(Promise.resolve(context));
    };
    const post = <Reply>(reply: Reply) => new client.Observable(Promise.resolve(reply));
    return send({ middleware: [{ pre, post }], middlewareMergeStrategy: "append" }).catch((error: unknown) => {
      throw new KubernetesError(request, error);
    });
  };
  return { client, config, call };
}

/** Not the client's default, which would fall back on the user's own cluster, and then on localhost. */
function loadConfig(client: Client): KubeConfig {
  const config = new client.KubeConfig();
  const { KUBECONFIG, KUBERNETES_SERVICE_HOST } = process.env;
  try {
    if (KUBECONFIG) config.loadFromDefault();
    else if (KUBERNETES_SERVICE_HOST) config.loadFromCluster();
    if (config.getCurrentCluster()) return config;
  } catch {
    // The parser's message could quote a token.
  }
  throw new MimirError({
    code: "MIMIR_NO_CLUSTER",
    place: KUBECONFIG || "KUBECONFIG",
    reason: KUBECONFIG ? "It is not a readable kubeconfig with a current cluster." : "It is unset, and this is no pod.",
    remedy: "Name a kubeconfig. The webhook needs none if it is given --tls-cert, --tls-key and --kubernetes-version.",
  });
}
