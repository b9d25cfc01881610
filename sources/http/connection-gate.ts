// Milliseconds. About what opening a few TLS connections costs a process that has just started.
const LONGEST_QUEUEING = 20;

/**
 * Saves TLS handshakes by queueing requests for the connections that are already open. If the queue does not empty
 * within a moment, the server is slow, and all that wait go at once, each on a new connection.
 */
export class ConnectionGate {
  readonly #waiting: (() => void)[] = [];
  #width = 1;
  #active = 0;
  #timer?: NodeJS.Timeout;

  async pass<Result>(request: () => Promise<Result>): Promise<Result> {
    if (this.#active < this.#width) this.#active++;
    else await this.#turn();
    try {
      return await request();
    } finally {
      // Node frees the connection a moment after the reply has ended.
      setImmediate(() => this.#leave());
    }
  }

  /** Goes back to one connection, unless some are in use. Gives whether it did. */
  narrow(): boolean {
    if (this.#active === 0) this.#width = 1;
    return this.#active === 0;
  }

  #turn(): Promise<void> {
    if (this.#waiting.length === 0) this.#timer = setTimeout(() => this.#widen(), LONGEST_QUEUEING);
    return new Promise((go) => this.#waiting.push(go));
  }

  #leave(): void {
    const next = this.#waiting.shift();
    if (next) next();
    else this.#active--;
    if (this.#waiting.length === 0) clearTimeout(this.#timer);
  }

  #widen(): void {
    this.#active += this.#waiting.length;
    this.#width = this.#active;
    for (const go of this.#waiting.splice(0)) go();
  }
}
