import * as http from "node:http";
import * as https from "node:https";
import type { Connection } from "./config.ts";
import { type FailedRequest, KubernetesError, onStatus } from "./errors.ts";

/** The API server names a writer in `managedFields` after its User-Agent, which has been this in every release. */
export const FIELD_MANAGER = "mimir";

export interface Metadata {
  name: string;
  namespace: string;
  uid: string;
  resourceVersion: string;
  generation?: number;
  creationTimestamp?: string;
  deletionTimestamp?: string;
  labels?: Record<string, string>;
  annotations?: Record<string, string>;
  ownerReferences?: { apiVersion?: string; kind: string; name: string; uid: string; controller?: boolean }[];
  managedFields?: { manager?: string; time?: string }[];
}

export interface Resource {
  metadata: Metadata;
}

type Page<Item> = { items: Item[] | null; metadata: { resourceVersion: string; continue?: string } };

const METHODS = { get: "GET", list: "GET", create: "POST", update: "PUT", patch: "PATCH", delete: "DELETE" };
const PATCH_TYPES = { merge: "merge-patch+json", strategic: "strategic-merge-patch+json", apply: "apply-patch+yaml" };

type Verb = keyof typeof METHODS;

export interface RequestOptions {
  /** What an error calls the request. By default, its path. */
  label?: string;
  /** Makes the request a PATCH of this type, whatever its verb. The verb `patch` defaults to `merge`. */
  patchType?: keyof typeof PATCH_TYPES;
  /** A longer reply is not read, and the request rejects with a ReplyTooLong. */
  mostBytes?: number;
}

class ReplyTooLong extends Error {}

// One object may have 1.5 MiB, and tenants choose their objects' sizes, so a count alone does not bound a page.
const PAGE = { items: 250, bytes: 4 * 2 ** 20 };

/** `prefix` is such as `api/v1` or `apis/apps/v1`. Without a namespace, the path covers the whole cluster. */
export function pathOf(prefix: string, plural: string, namespace?: string, name?: string): string {
  const names = [...(namespace ? ["namespaces", namespace] : []), plural, ...(name ? [name] : [])];
  return `/${prefix}/${names.map(encodeURIComponent).join("/")}`;
}

/**
 * Talks to the API server in raw JSON. The client library supplies the address, the credentials and any proxy. Its
 * generated methods are not used: they make a TLS connection for each request and drop fields that they do not know.
 */
export class KubeClient {
  readonly connection: Connection;
  /** The current context's namespace. In a pod, the pod's own. */
  readonly namespace: string;
  protected readonly timeout: number = 10_000;
  protected readonly userAgent: string = FIELD_MANAGER;
  #pool?: { agent: http.Agent; tlsFiles: string };

  constructor(connection: Connection) {
    this.connection = connection;
    this.namespace = connection.config.getContextObject(connection.config.currentContext)?.namespace || "default";
  }

  /** Fails with an error that `onStatus` understands. */
  send<Reply>(verb: Verb, path: string, body?: object, options: RequestOptions = {}): Promise<Reply> {
    return this.#request<Reply>(verb, path, { ...options, body }, JSON.parse);
  }

  /** Undefined if there is no such object. */
  find<Reply>(path: string, label?: string): Promise<Reply | undefined> {
    return this.send<Reply>("get", path, undefined, { label }).catch(onStatus([404], undefined));
  }

  /** For a reply that is not JSON, such as a container's log. */
  getText(path: string, label?: string): Promise<string> {
    return this.#request("get", path, { label }, String);
  }

  /** Reads page by page, so that only what `visit` keeps stays in memory. Gives the resourceVersion to watch from. */
  async list<Item>(path: string, query: object, visit: (item: Item) => void, label?: string): Promise<string> {
    const most = Number((query as { limit?: string }).limit ?? PAGE.items);
    for (let [next, limit] = ["", most]; ; ) {
      const search = new URLSearchParams({ ...query, limit: String(limit), continue: next });
      const page = await this.#page<Item>(`${path}?${search}`, limit, label);
      limit = page ? Math.min(most, Math.ceil(limit * 1.25)) : Math.ceil(limit / 8);
      if (!page) continue;
      for (const item of page.items ?? []) visit(item);
      if (!page.metadata.continue) return page.metadata.resourceVersion;
      next = page.metadata.continue;
    }
  }

  /** Undefined if it is too long, and must be asked for again with a lower limit. */
  #page<Item>(path: string, limit: number, label?: string): Promise<Page<Item> | undefined> {
    const options = { label, mostBytes: limit > 1 ? PAGE.bytes : Infinity };
    return this.send<Page<Item>>("list", path, undefined, options).catch((error: unknown) =>
      error instanceof ReplyTooLong ? undefined : Promise.reject(error),
    );
  }

  /** A subclass may word its errors differently. */
  protected errorFor(request: FailedRequest, reply?: string): Error {
    return new KubernetesError({ ...request, reply });
  }

  async #request<Reply>(
    verb: Verb,
    path: string,
    { body, label = path.replace(/\?.*/, ""), patchType, mostBytes = Infinity }: RequestOptions & { body?: object },
    parse: (reply: string) => Reply,
  ): Promise<Reply> {
    const method = patchType ? "PATCH" : METHODS[verb];
    const type = `application/${method === "PATCH" ? PATCH_TYPES[patchType ?? "merge"] : "json"}`;
    const payload = Buffer.from(body ? JSON.stringify(body) : "");
    // Node does not set Content-Length for the body of a DELETE.
    const headers = { "Content-Type": type, "Content-Length": payload.length, "User-Agent": this.userAgent };
    const exchange = this.#exchange(path, { method, headers }, payload, mostBytes);
    const [status, reply] = await exchange.catch((cause: unknown) => {
      throw cause instanceof ReplyTooLong ? cause : this.errorFor({ verb, label, cause });
    });
    if (status >= 300) throw this.errorFor({ verb, label, status }, reply);
    try {
      return parse(reply);
    } catch {
      // The parser's message would quote the reply.
      throw this.errorFor({ verb, label });
    }
  }

  async #exchange(
    path: string,
    options: https.RequestOptions,
    payload: Buffer,
    mostBytes: number,
  ): Promise<[number, string]> {
    const { config } = this.connection;
    await config.applyToHTTPSOptions(options);
    // The library makes an agent for each request. Keep one, and its connections, until a CA or client key rotates.
    const tlsFiles = [options.ca, options.cert, options.key].join();
    if (this.#pool?.tlsFiles !== tlsFiles) {
      this.#pool = { agent: Object.assign(options.agent as http.Agent, { keepAlive: true }), tlsFiles };
    }
    options.agent = this.#pool.agent;
    const url = config.getCurrentCluster()?.server.replace(/\/+$/, "") + path;
    return new Promise((resolve, reject) => {
      const outgoing = (url.startsWith("http:") ? http : https).request(url, options, (incoming) => {
        textOf(incoming, mostBytes).then((reply) => resolve([incoming.statusCode ?? 0, reply]), reject);
      });
      const timer = setTimeout(() => outgoing.destroy(Object.assign(new Error(), { code: "ETIMEDOUT" })), this.timeout);
      outgoing.on("error", reject).on("close", () => clearTimeout(timer));
      outgoing.end(payload);
    });
  }
}

async function textOf(incoming: AsyncIterable<Buffer>, mostBytes: number): Promise<string> {
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of incoming) {
    size += piece.length;
    if (size > mostBytes) throw new ReplyTooLong();
    pieces.push(piece);
  }
  return Buffer.concat(pieces).toString();
}
