import type { Agent } from "node:http";
import type { LookupFunction, Socket } from "node:net";
import { monotonicTime } from "../../base/clock.ts";
import { ConnectionGate } from "./connection-gate.ts";

// All in milliseconds.

/**
 * A balancer picks a backend only when a connection opens, so none may last. But a handshake costs an agent at rest
 * more CPU than a refresh does, so a connection that is seldom used lasts longer, and its name is looked up again.
 */
export interface ConnectionLimits {
  age: number;
  /** Its time in use, in which each pause counts for at most `LONGEST_COUNTED_PAUSE`. */
  use: number;
  /** How long a name is taken to lead where it did. */
  name: number;
}

// `name` is under the shortest wait that the default refresh interval gives, so that each refresh follows the name.
const LIMITS: ConnectionLimits = { age: 300_000, use: 60_000, name: 45_000 };

const LONGEST_COUNTED_PAUSE = 10_000;

// A connection that works is not held up by a name server that does not.
const LOOKUP_TIMEOUT = 500;

// After this long unused, a connection is in doubt: a balancer may have dropped it without telling us.
const DOUBTFUL_AFTER = 500;

// Spare connections are closed after this long with no request.
const SPARE_FOR = 2000;

// Resuming a TLS session skips the check of the server's certificate, which may have expired since.
const SESSION_LIFETIME = 3_600_000;

/** For an Agent. TCP keep-alive probes stop most balancers from dropping an idle connection, and find out if one did. */
export const POOLING = { keepAlive: true, keepAliveMsecs: 15_000, maxCachedSessions: 0 };

/** The name that the connections were made to, and how to look it up. */
export interface Peer {
  hostname: string;
  lookup: LookupFunction;
}

/** Decides which of an Agent's connections to one server may be used again. */
export class ConnectionPool {
  readonly agent: Agent;
  readonly #limits: ConnectionLimits;
  readonly #peer: Peer | undefined;
  readonly #gate = new ConnectionGate();
  /** Each connection that may be used again, when its last exchange ended, and its time in use. */
  readonly #usable = new Map<Socket, { lastUsed: number; used: number }>();
  #nameCheck = { at: monotonicTime(), done: Promise.resolve() };
  #session?: { ticket?: Buffer; endsAt: number };
  #spareTimer?: NodeJS.Timeout;

  constructor(agent: Agent, limits?: Partial<ConnectionLimits>, peer?: Peer) {
    this.agent = agent;
    this.#limits = { ...LIMITS, ...limits };
    this.#peer = peer;
    // First, or the Agent could hand a retired connection to a request that waits.
    agent.prependListener("free", (socket: Socket) => {
      const [now, record] = [monotonicTime(), this.#usable.get(socket)];
      const used = record ? record.used + Math.min(now - record.lastUsed, LONGEST_COUNTED_PAUSE) : Infinity;
      if (used < this.#limits.use) this.#usable.set(socket, { lastUsed: now, used });
      else socket.destroy();
    });
  }

  /** Runs `exchange` when it is its turn for a connection. */
  async use<Result>(exchange: () => Promise<Result>): Promise<Result> {
    if (this.#peer && monotonicTime() - this.#nameCheck.at > this.#limits.name) {
      this.#nameCheck = { at: monotonicTime(), done: this.#followName(this.#peer) };
    }
    await this.#nameCheck.done;
    return this.#gate.pass(exchange).finally(() => this.#closeSparesLater());
  }

  /** The TLS session for a new connection to resume. It is kept here since a proxy's Agent keeps none. */
  get session(): Buffer | undefined {
    if (this.#session && this.#session.endsAt < monotonicTime()) this.#session = undefined;
    return this.#session?.ticket;
  }

  /** Takes charge of a connection that has just been opened. */
  adopt(socket: Socket): void {
    this.#usable.set(socket, { lastUsed: monotonicTime(), used: 0 });
    const timer = setTimeout(() => this.#retire(socket), this.#limits.age).unref();
    socket.on("session", (ticket: Buffer) => {
      this.#session = { ticket, endsAt: this.#session?.endsAt ?? monotonicTime() + SESSION_LIFETIME };
    });
    socket.once("close", () => {
      clearTimeout(timer);
      this.#usable.delete(socket);
    });
  }

  #isDoubtful(socket: Socket): boolean {
    return monotonicTime() - (this.#usable.get(socket)?.lastUsed ?? -Infinity) > DOUBTFUL_AFTER;
  }

  closeDoubtful(): void {
    for (const socket of this.#idle()) if (this.#isDoubtful(socket)) this.#retire(socket);
  }

  /** Closes the idle connections now, and each of the others when its exchange has ended. */
  abandon(): void {
    this.#session = undefined;
    for (const socket of this.#usable.keys()) this.#retire(socket);
  }

  /** Retires the connections to an IP address that the name no longer has. */
  #followName({ hostname, lookup }: Peer): Promise<void> {
    return new Promise((done) => {
      const timer = setTimeout(done, LOOKUP_TIMEOUT);
      lookup(hostname, { all: true }, (error, found) => {
        clearTimeout(timer);
        done();
        if (error || !Array.isArray(found)) return;
        for (const socket of this.#usable.keys()) {
          if (!socket.connecting && !found.some(({ address }) => address === socket.remoteAddress))
            this.#retire(socket);
        }
      });
    });
  }

  #retire(socket: Socket): void {
    this.#usable.delete(socket);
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
