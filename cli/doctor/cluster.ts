import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { text as readText } from "node:stream/consumers";
import type { KubeConfig } from "@kubernetes/client-node";
import { MimirError, systemCode } from "../../base/errors.ts";
import { quoted } from "../../base/words.ts";
import { KubeClient } from "../../kube/client.ts";
import { loadKubeconfig } from "../../kube/config.ts";
import { type FailedRequest, KubernetesError } from "../../kube/errors.ts";

export interface ClusterFlags {
  kubeconfig?: string;
  context?: string;
}

/** An error status from the API server, worded for the person who runs `mimir doctor`. */
export class ApiRefusal extends KubernetesError {
  /** It may quote the request, so show it only if the request held nothing private. */
  readonly serverMessage: string;
  /** Whether RBAC refused, as opposed to an admission check. */
  readonly forbidden: boolean;

  constructor(request: FailedRequest, serverMessage: string) {
    const { status, label } = request;
    const forbidden = status === 403 && / cannot \w+ resource /.test(serverMessage);
    super(request, {
      code: "MIMIR_KUBERNETES",
      place: "API server",
      reason: forbidden ? `You may not ${label}.` : `The API server answered ${status} when asked to ${label}.`,
      remedy: forbidden ? "Ask for that right, or have an administrator run this." : "Try the same with kubectl.",
    });
    this.serverMessage = serverMessage;
    this.forbidden = forbidden;
  }
}

/** The cluster that kubectl would use. The label of each request must complete the sentence "You may not". */
export class Cluster extends KubeClient {
  // Above the 30 s that the API server may spend waiting for a webhook.
  protected override readonly timeout = 40_000;
  protected override readonly userAgent = "mimir-doctor";

  static async connect({ kubeconfig, context }: ClusterFlags): Promise<Cluster> {
    const { KUBECONFIG, KUBERNETES_SERVICE_HOST } = process.env;
    const home = join(homedir(), ".kube", "config");
    const load = (config: KubeConfig): void => {
      if (kubeconfig) config.loadFromFile(kubeconfig);
      // As in kubectl, the first of several files decides the current context.
      else if (KUBECONFIG) config.loadFromDefault(undefined, true);
      else if (KUBERNETES_SERVICE_HOST && !existsSync(home)) config.loadFromCluster();
      else config.loadFromFile(home);
      if (context) config.setCurrentContext(context);
    };
    const wanted = context ? `the context ${quoted(context)}` : "a current context";
    const reason = `It is not a readable kubeconfig with ${wanted}.`;
    const remedy = "Name the cluster with --kubeconfig or --context. `mimir lint` checks manifests without one.";
    return new Cluster(await loadKubeconfig(load, { place: kubeconfig || KUBECONFIG || home, reason, remedy }));
  }

  /** Runs a command in a container. Gives its standard output, which is empty if it could not be run. */
  async exec(pod: { namespace: string; name: string }, container: string, command: string[]): Promise<string> {
    const [output, ignored] = [new PassThrough(), new PassThrough().resume()];
    const timer = setTimeout(() => output.end(), this.timeout / 2);
    const socket = new this.connection.client.Exec(this.connection.config)
      .exec(pod.namespace, pod.name, container, command, output, ignored, null, false)
      .then((opened) => opened.on("close", () => output.end()))
      .catch(() => void output.end());
    const text = await readText(output);
    clearTimeout(timer);
    void socket.then((opened) => opened?.terminate());
    return text;
  }

  protected override errorFor(request: FailedRequest, body = ""): Error {
    const { status, cause } = request;
    if (status && status !== 401) return new ApiRefusal(request, stringField(body, "message"));
    const why = systemCode(cause) ?? (cause ? "your credentials could not be loaded" : "no answer");
    const reason = status ? "It does not accept your credentials." : `It cannot be reached (${why}).`;
    const place = `context ${quoted(this.connection.config.currentContext)}`;
    return new MimirError({ code: "MIMIR_NO_CLUSTER", place, reason, remedy: "Check that `kubectl version` works." });
  }
}

/** One field of a JSON object, as text. Empty if `json` is not JSON. */
export function stringField(json: string, name: string): string {
  try {
    return String(JSON.parse(json)[name]);
  } catch {
    return "";
  }
}
