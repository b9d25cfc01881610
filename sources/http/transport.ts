import * as http from "node:http";
import type { Socket } from "node:net";
import { Readable } from "node:stream";
import type { ConnectionOptions } from "node:tls";
import { systemCode } from "../../base/errors.ts";
import { ConnectionGate } from "./connection-gate.ts";
import { proxyFor } from "./proxy.ts";

export interface HttpRequest {
  method: string;
  url: URL;
  /** Sent in place of the URL's path and query, which `URL` has normalised. */
  path?: string;
  headers: Record<string, string | string[]>;
  /** A stream can be read once, so a request with one is never sent again. */
  body?: string | Buffer | Readable;
  /** Ends the exchange at the reply's headers, and leaves its body in `unread`. */
  streamReply?: boolean;
  /** Milliseconds for the whole exchange. */
  timeout: number;
}

export interface HttpReply {
  status: number;
  headers: http.IncomingHttpHeaders;
  body: string;
  /** The body as it came, for what is not text. */
  bytes?: Buffer;
  /** With `streamReply`. The caller must read it to its end, or destroy it. */
  unread?: http.IncomingMessage;
}

/** Rejects with an error that has a `code`, such as `ECONNREFUSED` or `ETIMEDOUT`. */
export interface Transport {
  send(request: HttpRequest): Promise<HttpReply>;
  /** Leaves the connections to this server, so that the next request looks its name up again. Requests under way finish. */
  abandon(url: URL): void;
  close(): void;
}

// Vault's integrated storage holds 1 MiB for a secret. Much more than this would not fit the agent's memory limit.
export const MAX_REPLY_MIB = 8;

// Long enough for two lost SYN packets. Waiting longer only delays a retry, which may reach another replica.
const CONNECT_TIMEOUT = 5000;

// Spare connections are closed after this long with no request.
const IDLE = 2000;

const STALE_CONNECTION = "ESTALECONNECTION";

const failure = (code: string): Error => Object.assign(new Error(code), { code });

interface Route {
  request: (url: URL, options: http.RequestOptions) => http.ClientRequest;
  options: { agent: http.Agent };
  gate: ConnectionGate;
  idleTimer?: NodeJS.Timeout;
}

export class HttpTransport implements Transport {
  readonly #caCert: string | undefined;
  readonly #env: NodeJS.ProcessEnv;
  readonly #tls: ConnectionOptions;
  readonly #routes = new Map<string, Promise<Route>>();
  readonly #aborts = new Set<(error: Error) => void>();
  #closed = false;

  constructor(caCert: string | undefined, env: NodeJS.ProcessEnv, tls: ConnectionOptions = {}) {
    this.#tls = tls;
    this.#caCert = caCert;
    this.#env = env;
  }

  async send(request: HttpRequest): Promise<HttpReply> {
    const pending = this.#routes.get(request.url.origin) ?? this.#routeTo(request.url);
    this.#routes.set(request.url.origin, pending);
    const route = await pending;
    const exchange = (): Promise<HttpReply> => this.#exchange(request, route);
    const again = (error: unknown): Promise<HttpReply> =>
      systemCode(error) === STALE_CONNECTION && !(request.body instanceof Readable)
        ? exchange()
        : Promise.reject(error);
    return route.gate.pass(() => exchange().catch(again)).finally(() => closeSparesLater(route));
  }

  abandon(url: URL): void {
    this.#routes
      .get(url.origin)
      ?.then(({ options: { agent } }) => {
        for (const socket of Object.values(agent.freeSockets).flat()) socket?.destroy();
        for (const socket of Object.values(agent.sockets).flat())
          socket?.prependOnceListener("free", () => socket.destroy());
      })
      .catch(() => {});
  }

  close(): void {
    this.#closed = true;
    for (const abort of this.#aborts) abort(failure("ECANCELED"));
    for (const route of this.#routes.values()) route.then(({ options }) => options.agent.destroy()).catch(() => {});
  }

  async #routeTo(url: URL): Promise<Route> {
    const [pool, gate] = [{ keepAlive: true }, new ConnectionGate()];
    if (url.protocol === "http:") return { gate, request: http.request, options: { agent: new http.Agent(pool) } };
    const [https, tls] = await Promise.all([import("node:https"), import("node:tls")]);
    const proxy = proxyFor(url, this.#env);
    const agent = proxy ? new (await import("https-proxy-agent")).HttpsProxyAgent(proxy, pool) : new https.Agent(pool);
    // rejectUnauthorized is explicit, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn verification off.
    const secureContext = tls.createSecureContext({ ca: this.#caCert, ...this.#tls });
    const checks = { rejectUnauthorized: true, ...this.#tls, secureContext };
    return { gate, request: https.request, options: { agent, ...checks } };
  }

  #exchange({ url, path, method, headers, body, streamReply, timeout }: HttpRequest, route: Route): Promise<HttpReply> {
    if (this.#closed) return Promise.reject(failure("ECANCELED"));
    const outgoing = route.request(url, { ...route.options, method, headers, ...(path && { path }) });
    const abort = (error: Error): void => {
      // A request that still waits for a proxy's tunnel has no socket, and would not report its own end.
      outgoing.emit("error", error);
      outgoing.destroy();
    };
    const timer = setTimeout(() => abort(failure("ETIMEDOUT")), timeout);
    this.#aborts.add(abort);
    limitConnecting(outgoing, abort);
    if (body instanceof Readable) body.on("error", abort).pipe(outgoing);
    else outgoing.end(body);
    return replyTo(outgoing, streamReply).finally(() => {
      clearTimeout(timer);
      this.#aborts.delete(abort);
    });
  }
}

/** A burst of reads opens many connections, and an agent at rest keeps one. */
function closeSparesLater(route: Route): void {
  const { gate, options } = route;
  const spares = (): Socket[] => Object.values(options.agent.freeSockets).flatMap((sockets = []) => sockets.slice(1));
  route.idleTimer ??= setTimeout(() => {
    if (gate.narrow()) for (const socket of spares()) socket.destroy();
  }, IDLE).unref();
  route.idleTimer.refresh();
}

function limitConnecting(outgoing: http.ClientRequest, abort: (error: Error) => void): void {
  outgoing.once("socket", (socket) => {
    if (!socket.connecting) return;
    const timer = setTimeout(() => abort(failure("ETIMEDOUT")), CONNECT_TIMEOUT);
    socket.once("connect", () => clearTimeout(timer)).once("close", () => clearTimeout(timer));
  });
}

function replyTo(outgoing: http.ClientRequest, streamReply = false): Promise<HttpReply> {
  return new Promise((resolve, reject) => {
    outgoing.on("error", (error) => {
      // The server had already closed this keep-alive connection, so it never saw the request, and a retry is safe.
      const stale = outgoing.reusedSocket && ["ECONNRESET", "EPIPE"].includes(systemCode(error) ?? "");
      reject(stale ? failure(STALE_CONNECTION) : error);
    });
    outgoing.once("response", (incoming) => {
      outgoing.removeAllListeners("error").on("error", reject);
      if (streamReply)
        resolve({ status: incoming.statusCode ?? 0, headers: incoming.headers, body: "", unread: incoming });
      else readReply(incoming).then(resolve, reject);
    });
  });
}

async function readReply(incoming: http.IncomingMessage): Promise<HttpReply> {
  const { statusCode: status = 0, headers, socket } = incoming;
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of incoming as AsyncIterable<Buffer>) {
    size += piece.length;
    if (size > MAX_REPLY_MIB * 2 ** 20) throw failure("EREPLYSIZE");
    pieces.push(piece);
  }
  // Hang up on a sealed or standby replica, so that the next attempt can reach another behind the same address.
  if (status >= 500 || (status >= 300 && status < 400)) socket.destroy();
  const bytes = Buffer.concat(pieces);
  return { status, headers, bytes, body: bytes.toString() };
}
