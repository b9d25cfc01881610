import type { Agent } from "node:http";
import type { Socket } from "node:net";
import { ConnectionGate } from "./connection-gate.ts";

// All in milliseconds.

// A name is looked up, and a balancer picks a backend, only when a connection opens, so this is how long a failover can
// go unnoticed. It is a little over the default refresh interval, so that two refreshes share one handshake.
const MAX_AGE = 70_000;

// After this long unused, a connection is in doubt: a balancer may have dropped it without telling us.
const DOUBTFUL_AFTER = 500;

// Spare connections are closed after this long with no request.
const SPARE_FOR = 2000;

// Resuming a TLS session skips the check of the server's certificate, which may have expired since.
const SESSION_LIFETIME = 3_600_000;

/** For an Agent. TCP keep-alive probes stop most balancers from dropping an idle connection, and find out if one did. */
export const POOLING = { keepAlive: true, keepAliveMsecs: 15_000, maxCachedSessions: 0 };

/** Decides which of an Agent's connections to one server may be used again. */
export class ConnectionPool {
  readonly agent: Agent;
  readonly #maxAge: number;
  readonly #gate = new ConnectionGate();
  /** Each connection that may be used again, and when its last exchange ended. */
  readonly #lastUsed = new Map<Socket, number>();
  #session?: { ticket?: Buffer; endsAt: number };
  #spareTimer?: NodeJS.Timeout;

  constructor(agent: Agent, maxAge = MAX_AGE) {
    this.agent = agent;
    this.#maxAge = maxAge;
    // First, or the Agent could hand a retired connection to a request that waits.
    agent.prependListener("free", (socket: Socket) => {
      if (this.#lastUsed.has(socket)) this.#lastUsed.set(socket, performance.now());
      else socket.destroy();
    });
  }

  /** Runs `exchange` when it is its turn for a connection. */
  use<Result>(exchange: () => Promise<Result>): Promise<Result> {
    return this.#gate.pass(exchange).finally(() => this.#closeSparesLater());
  }

  /** The TLS session for a new connection to resume. It is kept here since a proxy's Agent keeps none. */
  get session(): Buffer | undefined {
    if (this.#session && this.#session.endsAt < performance.now()) this.#session = undefined;
    return this.#session?.ticket;
  }

  /** Takes charge of a connection that has just been opened. */
  adopt(socket: Socket): void {
    this.#lastUsed.set(socket, performance.now());
    const timer = setTimeout(() => this.#retire(socket), this.#maxAge).unref();
    socket.on("session", (ticket: Buffer) => {
      this.#session = { ticket, endsAt: this.#session?.endsAt ?? performance.now() + SESSION_LIFETIME };
    });
    socket.once("close", () => {
      clearTimeout(timer);
      this.#lastUsed.delete(socket);
    });
  }

  isDoubtful(socket: Socket): boolean {
    return performance.now() - (this.#lastUsed.get(socket) ?? -Infinity) > DOUBTFUL_AFTER;
  }

  closeDoubtful(): void {
    for (const socket of this.#idle()) if (this.isDoubtful(socket)) this.#retire(socket);
  }

  /** Closes the idle connections now, and each of the others when its exchange has ended. */
  abandon(): void {
    this.#session = undefined;
    for (const socket of this.#lastUsed.keys()) this.#retire(socket);
  }

  #retire(socket: Socket): void {
    this.#lastUsed.delete(socket);
    if (this.#idle().includes(socket)) socket.destroy();
  }

  /** From the least to the most recently used. */
  #idle(): Socket[] {
    return Object.values(this.agent.freeSockets).flatMap((sockets = []) => sockets);
  }

  /** A burst of reads opens many connections, and an agent at rest keeps one. */
  #closeSparesLater(): void {
    this.#spareTimer ??= setTimeout(() => {
      if (this.#gate.narrow()) for (const socket of this.#idle().slice(0, -1)) this.#retire(socket);
    }, SPARE_FOR).unref();
    this.#spareTimer.refresh();
  }
}
