import type * as http from "node:http";
import type { LookupFunction, Socket } from "node:net";
import { Readable } from "node:stream";
import type { ConnectionOptions } from "node:tls";
import { monotonicTime } from "../../base/clock.ts";
import { systemCode } from "../../base/errors.ts";
import { certificatesIn } from "../../base/pem.ts";
import { signsWithoutBeingCa } from "./certificate-rules.ts";
import type { ConnectionLimits } from "./connection-pool.ts";
import { proxyFor } from "./proxy.ts";
import { type Route, routeTo } from "./route.ts";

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
  /** Whether it does no harm if the server gets it twice. The method does not tell: a GET may issue a credential. */
  repeatable?: boolean;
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

// Vault's integrated storage holds 1 MiB for a secret. Other storage holds more, and docs/performance.md says what memory that takes.
export const MAX_REPLY_MIB = 8;

const LARGE_REPLY = 256 * 1024;

// Long enough for two lost SYN packets. Waiting longer only delays a retry, which may reach another replica.
const CONNECT_TIMEOUT = 5000;

// How long a connection that is used again may stay silent, before it is taken for one that a balancer dropped.
const LONGEST_SILENCE = 2000;

/** The code of an exchange that failed in such a way that it may be sent again. */
const SEND_AGAIN = "ESENDAGAIN";

const failure = (code: string): Error => Object.assign(new Error(code), { code });

export interface TransportOptions {
  /** In place of the choice that HTTPS_PROXY and NO_PROXY make. */
  proxyFor?: (url: URL) => URL | undefined;
  /** By origin, a Unix socket to connect to in its place. */
  sockets?: Record<string, string>;
  limits?: Partial<ConnectionLimits>;
  /** In place of the system's resolver. */
  lookup?: LookupFunction;
  /** In place of MAX_REPLY_MIB. */
  mostReplyBytes?: number;
  /** Calls `readRest` when a large reply from `url` may be read on. Until then, TCP keeps the rest at the server. */
  paceLargeReply?: (url: URL, readRest: () => Promise<boolean>) => Promise<boolean>;
  /** Called before each request. What it gives is laid over the TLS options, and the open connections are left. */
  changedTls?: (inUse: ConnectionOptions) => ConnectionOptions | undefined;
}

export class HttpTransport implements Transport {
  readonly #env: NodeJS.ProcessEnv;
  readonly #options: TransportOptions;
  readonly #routes = new Map<string, Promise<Route>>();
  readonly #aborts = new Set<(error: Error) => void>();
  #tls: ConnectionOptions;
  #authorities: string[] | undefined;
  #closed = false;

  /** `tls.ca`, if given, is in place of `caCert`. */
  constructor(
    caCert: string | undefined,
    env: NodeJS.ProcessEnv,
    tls: ConnectionOptions = {},
    options: TransportOptions = {},
  ) {
    const pem = tls.ca ?? caCert;
    this.#authorities = pem
      ? [...new Set(certificatesIn(String(pem)))].filter((each) => !signsWithoutBeingCa(each))
      : undefined;
    this.#tls = tls;
    this.#env = env;
    this.#options = options;
  }

  async send(request: HttpRequest): Promise<HttpReply> {
    const changed = this.#options.changedTls?.(this.#tls);
    if (changed) {
      this.#tls = { ...this.#tls, ...changed };
      this.#abandonRoutes();
    }
    const authorities = this.#authorities;
    try {
      const route = await this.#routeTo(request.url);
      return await route.pool.use(() => this.#sendOn(route, request));
    } catch (error) {
      if (systemCode(error) !== "CERT_HAS_EXPIRED") throw error;
      await this.#dropExpiredAuthorities();
      if (authorities === this.#authorities || isStreamed(request)) throw error;
      // The handshake failed, so the server has seen nothing of the request.
      return this.send(request);
    }
  }

  abandon(url: URL): void {
    this.#routes.get(url.origin)?.then(
      ({ pool }) => pool.abandon(),
      () => {},
    );
  }

  close(): void {
    this.#closed = true;
    for (const abort of this.#aborts) abort(failure("ECANCELED"));
    for (const route of this.#routes.values()) route.then(({ pool }) => pool.agent.destroy()).catch(() => {});
  }

  #routeTo(url: URL): Promise<Route> {
    const { proxyFor: ownChoice, sockets, limits, lookup } = this.#options;
    const route =
      this.#routes.get(url.origin) ??
      routeTo(url, {
        authorities: this.#authorities,
        tls: this.#tls,
        env: this.#env,
        proxy: ownChoice ? ownChoice(url) : proxyFor(url, this.#env),
        socketPath: sockets?.[url.origin],
        limits,
        lookup,
      });
    this.#routes.set(url.origin, route);
    return route;
  }

  /** OpenSSL gives up at an expired certificate in a bundle, where Go goes on to look for another chain. */
  async #dropExpiredAuthorities(): Promise<void> {
    const current = (await import("./authorities.ts")).withoutExpired(this.#authorities ?? []);
    if (current.length === 0 || current.length === this.#authorities?.length) return;
    this.#authorities = current;
    this.#abandonRoutes();
  }

  #abandonRoutes(): void {
    for (const origin of this.#routes.keys()) this.abandon(new URL(origin));
    this.#routes.clear();
  }

  /**
   * When a connection goes silent or is cut, there is no telling whether the server got the request. Sending it again
   * could issue a second credential that nobody knows of, or repeat an app's write. A failure is the lesser harm: the
   * caller sees it, and decides. So that this is rare, a request that is not repeatable never goes on a connection
   * that has been idle, at the price of a handshake.
   */
  async #sendOn(route: Route, request: HttpRequest): Promise<HttpReply> {
    let deadline = monotonicTime() + request.timeout;
    if (!canRepeat(request)) route.pool.closeDoubtful();
    // Only the first attempt is given up for its silence, so that a store that is merely slow is not flooded.
    for (let timeout = request.timeout, watched = canRepeat(request); ; timeout = deadline - monotonicTime()) {
      try {
        return await this.#exchange({ ...request, timeout }, route, watched);
      } catch (error) {
        // What ended this connection has most likely ended the others, and each would cost another wait.
        route.pool.abandon();
        if (systemCode(error) !== SEND_AGAIN) throw error;
        // The store may only have been slow, so the second attempt has as long as the first would have had.
        if (watched) deadline = monotonicTime() + request.timeout;
        watched = false;
      }
    }
  }

  #exchange(request: HttpRequest, route: Route, watched: boolean): Promise<HttpReply> {
    const { body, timeout } = request;
    if (this.#closed) return Promise.reject(failure("ECANCELED"));
    const outgoing = route.request(request);
    const abort = (error: Error): void => {
      // A request that still waits for a proxy's tunnel has no socket, and would not report its own end.
      outgoing.emit("error", error);
      outgoing.destroy();
    };
    const abortAfter = (delay: number, code: string) => setTimeout(() => abort(failure(code)), Math.max(0, delay));
    const timer = abortAfter(timeout, "ETIMEDOUT");
    let firstSign: NodeJS.Timeout | undefined;
    outgoing.once("response", () => clearTimeout(firstSign));
    outgoing.once("socket", (socket: Socket) => {
      if (!outgoing.reusedSocket) route.pool.adopt(socket);
      if (socket.connecting) {
        firstSign = abortAfter(CONNECT_TIMEOUT, "ETIMEDOUT");
        socket.once("connect", () => clearTimeout(firstSign));
      } else if (watched && outgoing.reusedSocket) {
        firstSign = abortAfter(Math.min(LONGEST_SILENCE, timeout / 2), SEND_AGAIN);
      }
    });
    this.#aborts.add(abort);
    if (body instanceof Readable) body.on("error", abort).pipe(outgoing);
    else outgoing.end(body);
    return replyTo(outgoing, request, this.#options).finally(() => {
      clearTimeout(timer);
      clearTimeout(firstSign);
      this.#aborts.delete(abort);
    });
  }
}

const isStreamed = ({ body }: HttpRequest): boolean => body instanceof Readable;
const canRepeat = (request: HttpRequest): boolean => request.repeatable === true && !isStreamed(request);

function replyTo(outgoing: http.ClientRequest, request: HttpRequest, options: TransportOptions): Promise<HttpReply> {
  return new Promise((resolve, reject) => {
    outgoing.on("error", (error) => {
      // After EPIPE the request was never written whole, so the server cannot have acted on it.
      const safe =
        systemCode(error) === "EPIPE" ? !isStreamed(request) : systemCode(error) === "ECONNRESET" && canRepeat(request);
      reject(safe && outgoing.reusedSocket ? failure(SEND_AGAIN) : error);
    });
    outgoing.once("response", (incoming) => {
      outgoing.removeAllListeners("error").on("error", reject);
      if (request.streamReply)
        resolve({ status: incoming.statusCode ?? 0, headers: incoming.headers, body: "", unread: incoming });
      else readReply(incoming, request.url, options).then(resolve, reject);
    });
  });
}

async function readReply(incoming: http.IncomingMessage, url: URL, options: TransportOptions): Promise<HttpReply> {
  const { mostReplyBytes = MAX_REPLY_MIB * 2 ** 20, paceLargeReply } = options;
  const { statusCode: status = 0, headers, socket } = incoming;
  const reader: AsyncIterator<Buffer> = incoming[Symbol.asyncIterator]();
  const pieces: Buffer[] = [];
  let size = 0;
  const endsWithin = async (most: number): Promise<boolean> => {
    while (size <= most) {
      const { done, value } = await reader.next();
      if (done) return true;
      size += value.length;
      pieces.push(value);
    }
    return false;
  };
  const readRest = (): Promise<boolean> => endsWithin(mostReplyBytes);
  const whole = paceLargeReply ? (await endsWithin(LARGE_REPLY)) || paceLargeReply(url, readRest) : readRest();
  if (!(await whole)) {
    incoming.destroy();
    throw failure("EREPLYSIZE");
  }
  // Hang up on a sealed or standby replica, so that the next attempt can reach another behind the same address.
  if (status >= 500 || (status >= 300 && status < 400)) socket.destroy();
  const bytes = Buffer.concat(pieces);
  return { status, headers, bytes, body: bytes.toString() };
}
