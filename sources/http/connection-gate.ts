// About what a few new TLS connections cost a process that has just started.
const PATIENCE = 20;

/**
 * Has requests take turns on the connections that are open. Where that keeps them waiting for more than a moment, they
 * all go at once, each on a connection of its own.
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
    if (this.#waiting.length === 0) this.#timer = setTimeout(() => this.#widen(), PATIENCE);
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
