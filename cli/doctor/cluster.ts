import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import type { KubeConfig } from "@kubernetes/client-node";
import { MimirError, systemCode } from "../../base/errors.ts";
import { quoted } from "../../base/words.ts";
import { KubeClient } from "../../kube/client.ts";
import { loadKubeconfig } from "../../kube/config.ts";
import { type FailedRequest, KubernetesError } from "../../kube/errors.ts";
import { type ExecReply, execIn, type PodName } from "./exec.ts";

export interface ClusterFlags {
  kubeconfig?: string;
  context?: string;
}

/** An error status from the API server, or a timeout, worded for the person who runs `mimir doctor`. */
export class ApiRefusal extends KubernetesError {
  /** It may quote the request, so show it only if the request held nothing private. */
  readonly serverMessage: string;
  /** Whether RBAC refused, as opposed to an admission check. */
  readonly forbidden: boolean;

  constructor(request: FailedRequest, serverMessage: string) {
    const { status, label } = request;
    const forbidden = status === 403 && / cannot \w+ resource /.test(serverMessage);
    const outcome = status ? `answered ${status}` : "did not answer in time";
    super(request, {
      code: "MIMIR_KUBERNETES",
      place: "API server",
      reason: forbidden ? `You may not ${label}.` : `The API server ${outcome} when asked to ${label}.`,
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
  #hasAnswered = false;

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

  /** Runs a command in a container. Never rejects. */
  exec(pod: PodName, container: string, command: string[], timeout: number): Promise<ExecReply> {
    return execIn(this.connection, { pod, container, command, timeout });
  }

  override async send<Reply>(...request: Parameters<KubeClient["send"]>): Promise<Reply> {
    const reply = await super.send<Reply>(...request);
    this.#hasAnswered = true;
    return reply;
  }

  protected override errorFor(request: FailedRequest, body = ""): Error {
    const { status, cause } = request;
    // One slow request, as to the node that holds a log, costs only its own check.
    const isSlow = this.#hasAnswered && systemCode(cause) === "ETIMEDOUT";
    if (isSlow || (status && status !== 401)) return new ApiRefusal(request, stringField(body, "message"));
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
