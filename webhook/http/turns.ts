import { setImmediate as afterInput } from "node:timers/promises";

// In milliseconds: time for dozens of usual reviews. A review that has begun is always finished.
const TURN = 10;

// Node's default: the most connections that can wait to be accepted.
const LISTEN_BACKLOG = 511;

/**
 * Lets namespaces take turns at the one thread. A turn is a span of time and not a number of reviews, so a namespace
 * with cheap reviews gets many answered for each costly one of another's.
 */
export class Turns {
  // In the order of their next turns.
  readonly #waiting = new Map<string, (() => Promise<() => void>)[]>();
  readonly #now: () => number;
  #serving = false;
  #connections = 0;

  constructor(now = (): number => performance.now()) {
    this.#now = now;
  }

  /** Call it for each connection that the server accepts. */
  connected(): void {
    this.#connections++;
  }

  take<Result>(namespace: string, work: () => Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      const queue = this.#waiting.get(namespace) ?? [];
      this.#waiting.set(namespace, queue);
      queue.push(() =>
        work().then(
          (result) => () => resolve(result),
          (error: unknown) => () => reject(error),
        ),
      );
      if (!this.#serving) void this.#serve();
    });
  }

  async #serve(): Promise<void> {
    this.#serving = true;
    for (let last: string | undefined; this.#waiting.size > 0; ) {
      // New requests are read first, so that their namespaces get in line ahead of the one that has just had its turn.
      await this.#readInput();
      if (last !== undefined) this.#moveToBack(last);
      const answers: (() => void)[] = [];
      last = await this.#workUntil(this.#now() + TURN, answers);
      // Replies are written together, while that code is still in the processor's caches, which raises throughput.
      for (const answer of answers) answer();
    }
    this.#serving = false;
  }

  /**
   * Node accepts one connection in each round of its event loop, and the API server opens one for each review under way.
   * With a turn in every round, a new connection would wait one costly review for each connection ahead of it.
   */
  async #readInput(): Promise<void> {
    const most = this.#connections + LISTEN_BACKLOG;
    for (let before = -1; before < this.#connections && this.#connections < most; ) {
      before = this.#connections;
      await afterInput();
    }
  }

  /** Gives the namespace that was being served when the time ran out. */
  async #workUntil(end: number, answers: (() => void)[]): Promise<string | undefined> {
    for (const [namespace, queue] of this.#waiting) {
      for (let next = queue.shift(); next; next = queue.shift()) {
        answers.push(await next());
        if (this.#now() >= end) return namespace;
      }
      this.#waiting.delete(namespace);
    }
    return undefined;
  }

  #moveToBack(namespace: string): void {
    const queue = this.#waiting.get(namespace);
    this.#waiting.delete(namespace);
    if (queue) this.#waiting.set(namespace, queue);
  }
}
