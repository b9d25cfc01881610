import type { Clock } from "../../base/clock.ts";
import { deadLogin, type SourceError } from "../source-error.ts";
import type { Call, VaultClient } from "./client.ts";
import { isAlive } from "./tokens.ts";

// A path that really is denied fails later by the sum of these.
const PAUSES = [100, 200, 400, 700];

// With less time than this, the pauses would end in a timeout that hides the store's refusal.
const LEAST_TIMEOUT = 3000;

// Requests that start later than this after the login are repeated once, so that queued ones do not each wait in full.
const FIRST_REQUESTS = 1000;

// How long after a login the store may still not know the token. From then on, the token counts as dead.
const LONGEST_LAG = 5000;

/**
 * A standby node serves reads from its own copy of the storage. Just after a login, that copy may lack the token or
 * its entity's groups, and the standby then refuses in the same words as a policy does.
 */
export class StandbyLag {
  readonly #client: VaultClient;
  readonly #clock: Clock;
  readonly #login?: { loggedInAt: number };
  readonly #hasTime: boolean;
  #firstUsedAt?: number;
  /** The time of the last login whose token outlasted a full series of attempts. Its refusals are believed at once. */
  #settled?: number;

  /** Without a `login`, as with a person's own token, the token counts as new when it is first used. */
  constructor(client: VaultClient, clock: Clock, login?: { loggedInAt: number }, startupTimeout = Infinity) {
    this.#client = client;
    this.#clock = clock;
    this.#login = login;
    this.#hasTime = startupTimeout >= LEAST_TIMEOUT;
  }

  /** Whether a refusal now may come from a standby that is behind. */
  get possible(): boolean {
    return this.#hasTime && this.#age() < LONGEST_LAG;
  }

  /** Repeats `attempt` while it gives undefined and lag may be the cause. It is told which attempt is the last. */
  async retryWhileLagging<Result>(call: Call, attempt: (last: boolean) => Promise<Result>): Promise<Result> {
    if (!this.possible) return attempt(true);
    const [loggedInAt, full] = [this.#login?.loggedInAt ?? 0, this.#age() < FIRST_REQUESTS];
    for (const pause of full ? PAUSES : PAUSES.slice(0, 1)) {
      if (this.#settled === loggedInAt) return attempt(true);
      const result = await attempt(false);
      if (result !== undefined) return result;
      await this.#sleep(pause);
    }
    // An outage, so that the token is kept and tried again: the standby would be behind on a new one too.
    if (this.#login && this.possible && !(await isAlive(this.#client, call))) throw unknownToken(this.#client.address);
    if (full) this.#settled = loggedInAt;
    return attempt(true);
  }

  #age(): number {
    this.#firstUsedAt ??= this.#clock.now();
    return this.#clock.now() - (this.#login?.loggedInAt ?? this.#firstUsedAt);
  }

  #sleep(length: number): Promise<void> {
    return new Promise((wake) => this.#clock.at(this.#clock.now() + length, wake));
  }
}

function unknownToken(place: string): SourceError {
  return deadLogin("unavailable", {
    place,
    reason: "The store does not accept the token that it has just issued. A standby may be behind.",
    remedy: "If this lasts, check the role's token_num_uses and token_bound_cidrs, and the store's replication.",
  });
}
