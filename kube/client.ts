import { type Agent, type RequestOptions, request } from "node:https";
import { text } from "node:stream/consumers";
import type { Kubernetes } from "./config.ts";
import { onStatus } from "./errors.ts";

export interface Metadata {
  name: string;
  namespace: string;
  uid: string;
  resourceVersion: string;
  generation?: number;
  creationTimestamp?: string;
  deletionTimestamp?: string;
  labels?: Record<string, string>;
  ownerReferences?: { uid: string; controller?: boolean }[];
}

export interface Resource {
  metadata: Metadata;
}

interface Page<Item> {
  items: Item[];
  metadata: { resourceVersion: string; continue?: string };
}

const METHODS = { get: "GET", list: "GET", create: "POST", update: "PUT", patch: "PATCH", delete: "DELETE" };

const TIMEOUT = 10_000;
const PAGE_SIZE = "250";

/** `prefix` is such as `api/v1`. Without a namespace, the path is that of every namespace. */
export function pathOf(prefix: string, plural: string, namespace?: string, name?: string): string {
  const names = [...(namespace ? ["namespaces", namespace] : []), plural, ...(name ? [name] : [])];
  return `/${prefix}/${names.map(encodeURIComponent).join("/")}`;
}

/**
 * The API server, in raw JSON. The client library gives the address and the credentials. Its generated methods are
 * passed over, since they make a TLS connection for each request and drop the fields that they do not know.
 */
export class KubeClient {
  readonly kubernetes: Kubernetes;
  #agent?: Agent;

  constructor(kubernetes: Kubernetes) {
    this.kubernetes = kubernetes;
  }

  /** A `patch` is a JSON merge patch. Fails with an error that `onStatus` understands. */
  send<Reply>(verb: keyof typeof METHODS, path: string, body?: object): Promise<Reply> {
    const place = path.split("?")[0] as string;
    return this.kubernetes.call({ verb, place }, () => this.#exchange(METHODS[verb], path, body));
  }

  find<Reply>(path: string): Promise<Reply | undefined> {
    return this.send<Reply>("get", path).catch(onStatus([404], undefined));
  }

  /** Page by page, so that only what `visit` keeps stays in memory. Gives the version to watch from. */
  async list<Item>(path: string, query: Record<string, string>, visit: (item: Item) => void): Promise<string> {
    for (let next = ""; ; ) {
      const search = new URLSearchParams({ ...query, limit: PAGE_SIZE, continue: next });
      const { items, metadata } = await this.send<Page<Item>>("list", `${path}?${search}`);
      for (const item of items) visit(item);
      if (!metadata.continue) return metadata.resourceVersion;
      next = metadata.continue;
    }
  }

  async #exchange<Reply>(method: string, path: string, body: object | undefined): Promise<Reply> {
    const { config } = this.kubernetes;
    const type = method === "PATCH" ? "application/merge-patch+json" : "application/json";
    const payload = Buffer.from(body ? JSON.stringify(body) : "");
    // Node gives a DELETE's body no length by itself.
    const headers = { "Content-Type": type, "Content-Length": payload.length, "User-Agent": "mimir" };
    const options: RequestOptions = { method, headers };
    await config.applyToHTTPSOptions(options);
    this.#agent ??= Object.assign(options.agent as Agent, { keepAlive: true });
    const url = config.getCurrentCluster()?.server.replace(/\/$/, "") + path;
    return new Promise((resolve, reject) => {
      const outgoing = request(url, { ...options, agent: this.#agent }, (incoming) => {
        const { statusCode: code = 0 } = incoming;
        text(incoming)
          .then((reply) => (code < 300 ? JSON.parse(reply) : Promise.reject({ code })))
          .then(resolve, reject);
      });
      const timer = setTimeout(() => outgoing.destroy(Object.assign(new Error(), { code: "ETIMEDOUT" })), TIMEOUT);
      outgoing.on("error", reject).on("close", () => clearTimeout(timer));
      outgoing.end(payload);
    });
  }
}
