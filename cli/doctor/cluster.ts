import { existsSync } from "node:fs";
import * as http from "node:http";
import * as https from "node:https";
import { homedir } from "node:os";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { text as readText } from "node:stream/consumers";
import type { KubeConfig } from "@kubernetes/client-node";
import { MimirError, systemCode } from "../../base/errors.ts";
import { quoted } from "../../base/words.ts";

export interface ClusterFlags {
  kubeconfig?: string;
  context?: string;
}

/** The API server's answer that is not a success. */
export class ApiRefusal extends MimirError {
  readonly status: number;
  /** The server's own message. It may quote the request. */
  readonly words: string;
  /** Whether RBAC said no, as opposed to an admission check. */
  readonly forbidden: boolean;

  constructor(status: number, words: string, action: string) {
    const forbidden = status === 403 && / cannot \w+ resource /.test(words);
    super({
      code: "MIMIR_KUBERNETES",
      place: "API server",
      reason: forbidden ? `You may not ${action}.` : `The API server answered ${status} when asked to ${action}.`,
      remedy: forbidden ? "Ask for that right, or have an administrator run this." : "Try the same with kubectl.",
    });
    this.status = status;
    this.words = words;
    this.forbidden = forbidden;
  }
}

// Above the 30 s that the API server may spend waiting for a webhook.
const TIMEOUT = 40_000;
const PAGE_SIZE = 250;

type Client = typeof import("@kubernetes/client-node");

/**
 * The cluster that kubectl would use. Objects stay raw JSON, as the webhook's code expects, where the typed client
 * would drop the fields that it does not know. Each `action` ends the sentence "You may not".
 */
export class Cluster {
  readonly #client: Client;
  readonly #config: KubeConfig;
  readonly #server: string;
  readonly namespace: string;

  static async connect(flags: ClusterFlags): Promise<Cluster> {
    // The client's HTTP library uses deprecated parts of Node.
    process.noDeprecation = true;
    const client = await import("@kubernetes/client-node");
    return new Cluster(client, loadConfig(client, flags));
  }

  private constructor(client: Client, config: KubeConfig) {
    this.#client = client;
    this.#config = config;
    this.#server = config.getCurrentCluster()?.server.replace(/\/+$/, "") ?? "";
    this.namespace = config.getContextObject(config.getCurrentContext())?.namespace || "default";
  }

  async get<Reply>(path: string, action: string): Promise<Reply> {
    return JSON.parse(await this.text(path, action));
  }

  /** Undefined if there is no such object. */
  find<Reply>(path: string, action: string): Promise<Reply | undefined> {
    return this.get<Reply>(path, action).catch((error: unknown) => {
      if (error instanceof ApiRefusal && error.status === 404) return undefined;
      throw error;
    });
  }

  async post<Reply>(path: string, action: string, body: object): Promise<Reply> {
    return JSON.parse(await this.text(path, action, body));
  }

  async *list<Item>(path: string, action: string, query: Record<string, string> = {}): AsyncGenerator<Item> {
    let next = "";
    do {
      const search = new URLSearchParams({ ...query, limit: String(PAGE_SIZE), continue: next });
      const page = await this.get<{ items: Item[] | null; metadata: { continue?: string } }>(
        `${path}?${search}`,
        action,
      );
      yield* page.items ?? [];
      next = page.metadata.continue ?? "";
    } while (next);
  }

  async text(path: string, action: string, body?: object): Promise<string> {
    const { status, text } = await this.#exchange(path, body).catch((error: unknown) => {
      throw this.#unusable(`It cannot be reached (${systemCode(error) ?? "your credentials could not be loaded"}).`);
    });
    if (status === 401) throw this.#unusable("It does not accept your credentials.");
    if (status >= 200 && status < 300) return text;
    throw new ApiRefusal(status, messageIn(text), action);
  }

  /** A command's standard output, or nothing if it cannot be run there. */
  async exec(pod: { namespace: string; name: string }, container: string, command: string[]): Promise<string> {
    const [output, ignored] = [new PassThrough(), new PassThrough().resume()];
    const timer = setTimeout(() => output.end(), TIMEOUT / 2);
    const socket = new this.#client.Exec(this.#config)
      .exec(pod.namespace, pod.name, container, command, output, ignored, null, false)
      .then((opened) => opened.on("close", () => output.end()))
      .catch(() => void output.end());
    const text = await readText(output);
    clearTimeout(timer);
    void socket.then((opened) => opened?.terminate());
    return text;
  }

  async #exchange(path: string, body?: object): Promise<{ status: number; text: string }> {
    const options: https.RequestOptions = {
      method: body ? "POST" : "GET",
      headers: { "Content-Type": "application/json", "User-Agent": "mimir-doctor" },
      signal: AbortSignal.timeout(TIMEOUT),
    };
    await this.#config.applyToHTTPSOptions(options);
    const { request } = this.#server.startsWith("http:") ? http : https;
    const reply = await new Promise<http.IncomingMessage>((resolve, reject) =>
      request(this.#server + path, options, resolve)
        .on("error", reject)
        .end(JSON.stringify(body)),
    );
    return { status: reply.statusCode ?? 0, text: await readText(reply) };
  }

  #unusable(reason: string): MimirError {
    const place = `context ${quoted(this.#config.getCurrentContext())}`;
    return new MimirError({ code: "MIMIR_NO_CLUSTER", place, reason, remedy: "Check that `kubectl version` works." });
  }
}

function messageIn(text: string): string {
  try {
    return String(JSON.parse(text).message);
  } catch {
    return "";
  }
}

/** Not the client's default, which ends by trying localhost. */
function loadConfig(client: Client, { kubeconfig, context }: ClusterFlags): KubeConfig {
  const config = new client.KubeConfig();
  const { KUBECONFIG, KUBERNETES_SERVICE_HOST } = process.env;
  const home = join(homedir(), ".kube", "config");
  try {
    if (kubeconfig) config.loadFromFile(kubeconfig);
    else if (KUBECONFIG) config.loadFromDefault(undefined, true);
    else if (KUBERNETES_SERVICE_HOST && !existsSync(home)) config.loadFromCluster();
    else config.loadFromFile(home);
    if (context) config.setCurrentContext(context);
    if (config.getCurrentCluster()) return config;
  } catch {
    // The parser's message could quote a token.
  }
  throw new MimirError({
    code: "MIMIR_NO_CLUSTER",
    place: kubeconfig || KUBECONFIG || home,
    reason: `It is not a readable kubeconfig with ${context ? `the context ${quoted(context)}` : "a current context"}.`,
    remedy: "Name the cluster with --kubeconfig or --context. `mimir lint` checks manifests without one.",
  });
}
