import { Backoff } from "../../base/backoff.ts";
import { asMimirError, type MimirError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import type { AuthSettings } from "../../plan/plan.ts";
import { firstLifetime, patience, renewedLifetime, type Timing } from "../lifetime.ts";
import { failedWith, SourceError } from "../source-error.ts";
import type { VaultClient } from "./client.ts";
import type { Session, Token } from "./login.ts";
import { isAlive, logIn, renewToken } from "./tokens.ts";

export interface SavedSession {
  logins: number;
  current?: Token;
  /** Replaced but left valid, since the app may still use what they issued. */
  retired: Token[];
}

export interface LoginOptions extends Timing {
  client: VaultClient;
  auth: AuthSettings;
  /** Called for each login, because the kubelet replaces the service account's token. */
  serviceAccountToken(): string | Promise<string>;
  log: Log;
  saved?: SavedSession;
}

const AUTH_TIMEOUT = 15_000;

// A token that dies younger than this is a sign that the next one will too.
const INFANCY = 60_000;

const endOf = (token: Token | undefined): number => (token ? (token.term?.endsAt ?? Number.POSITIVE_INFINITY) : 0);

/** One token for one identity: renewed while it can be, and replaced before it ends or once it is found dead. */
export class ServiceAccountLogin implements Session {
  readonly #options: LoginOptions;
  readonly #backoff: Backoff;
  readonly #earlyDeaths: Backoff;
  #state: SavedSession;
  #loggedInAt = Number.NEGATIVE_INFINITY;
  #login?: Promise<Token>;
  #check?: { serial: number; alive: Promise<boolean> };
  error: MimirError | undefined;

  constructor(options: LoginOptions) {
    this.#options = options;
    this.#backoff = new Backoff(options.clock);
    this.#earlyDeaths = new Backoff(options.clock);
    this.#state = options.saved ?? { logins: 0, retired: [] };
  }

  /** A new object after each change. */
  get saved(): SavedSession {
    return this.#state;
  }

  get dueAt(): number {
    return Math.max(this.#state.current?.term?.dueAt ?? Number.POSITIVE_INFINITY, this.#backoff.retryAt);
  }

  get retryAt(): number {
    return this.#backoff.retryAt;
  }

  isCurrent(serial: number): boolean {
    return this.#state.current?.serial === serial;
  }

  endOf(serial: number): number {
    const { current, retired } = this.#state;
    return endOf([current, ...retired].find((token) => token?.serial === serial));
  }

  async use<Result>(call: (token: Token) => Promise<Result>): Promise<Result> {
    for (;;) {
      const token = this.#live() ?? (await this.#logIn());
      try {
        return await call(token);
      } catch (error) {
        if (!failedWith(error, "denied") || (await this.#isAlive(token))) throw error;
      }
    }
  }

  async maintain(): Promise<void> {
    const token = this.#live();
    if (token?.term?.renewable) await this.#renew(token, token.term).catch((error: unknown) => this.#fail(error));
    else await this.#logIn().catch(() => {});
  }

  /** Every token that is still valid. A login under way is waited for, or its token would be left behind. */
  async liveTokens(): Promise<Token[]> {
    await this.#login?.catch(() => {});
    const { current, retired } = this.#state;
    return [...(current ? [current] : []), ...retired].filter((token) => endOf(token) > this.#options.clock.now());
  }

  #live(): Token | undefined {
    return endOf(this.#state.current) > this.#options.clock.now() ? this.#state.current : undefined;
  }

  #timeout(): number {
    return Math.min(AUTH_TIMEOUT, patience(endOf(this.#state.current), this.#options.clock.now()));
  }

  #logIn(): Promise<Token> {
    if (!this.#login && this.#options.clock.now() < this.#backoff.retryAt) return Promise.reject(this.error);
    this.#login ??= this.#newToken()
      .catch((error: unknown) => Promise.reject(this.#fail(error)))
      .finally(() => {
        this.#login = undefined;
      });
    return this.#login;
  }

  async #newToken(): Promise<Token> {
    const { client, auth, clock, log } = this.#options;
    const askedAt = clock.now();
    const grant = await logIn(client, auth, await this.#options.serviceAccountToken(), this.#timeout());
    const { logins, current, retired } = this.#state;
    const term = grant.length > 0 ? firstLifetime(askedAt, grant.length, grant.renewable, this.#options) : undefined;
    const token = { value: grant.token, serial: logins + 1, term };
    const valid = [...retired, ...(current ? [current] : [])].filter((old) => endOf(old) > clock.now());
    this.#state = { logins: token.serial, current: token, retired: valid };
    this.#loggedInAt = clock.now();
    this.#succeed();
    log.info({ role: auth.role, seconds: grant.length / 1000 }, "logged in");
    return token;
  }

  async #renew(token: Token, term: NonNullable<Token["term"]>): Promise<void> {
    const { client, clock, log } = this.#options;
    const askedAt = clock.now();
    try {
      const granted = await renewToken(client, term.length, { token: token.value, timeout: this.#timeout() });
      this.#amend(token, renewedLifetime(term, askedAt, granted, this.#options));
      log.debug({ seconds: granted / 1000 }, "token renewed");
      this.#succeed();
    } catch (error) {
      if (failedWith(error, "denied") && !(await this.#isAlive(token))) return;
      // A store that keeps failing renewals may still grant a login.
      if (failedWith(error, "unavailable") && !(error.status === 500 && this.#backoff.failures >= 2)) throw error;
      this.#amend(token, { ...term, renewable: false });
    }
  }

  #amend(token: Token, term: Token["term"]): void {
    if (this.isCurrent(token.serial)) this.#state = { ...this.#state, current: { ...token, term } };
  }

  /** Requests that were denied together share one check. */
  #isAlive(token: Token): Promise<boolean> {
    if (!this.isCurrent(token.serial)) return Promise.resolve(false);
    if (this.#check?.serial !== token.serial) {
      const alive = isAlive(this.#options.client, { token: token.value, timeout: this.#timeout() })
        .then((result) => result || this.#bury(token))
        .finally(() => {
          this.#check = undefined;
        });
      this.#check = { serial: token.serial, alive };
    }
    return this.#check.alive;
  }

  #bury({ serial }: Token): false {
    if (!this.isCurrent(serial)) return false;
    const { clock, log, auth } = this.#options;
    this.#state = { ...this.#state, current: undefined };
    const error = deadToken(auth);
    log.warn({ code: error.code }, error.message);
    if (clock.now() - this.#loggedInAt > INFANCY) this.#earlyDeaths.reset();
    this.#earlyDeaths.fail();
    // One death is met at once. A run of them must not become a run of logins.
    if (this.#earlyDeaths.failures > 1) [this.error, this.#backoff.retryAt] = [error, this.#earlyDeaths.retryAt];
    return false;
  }

  #succeed(): void {
    this.error = undefined;
    this.#backoff.reset();
  }

  #fail(cause: unknown): MimirError {
    const retryAfter = cause instanceof SourceError ? cause.retryAfter : undefined;
    // Before the first login a pod is waiting to start.
    const cap = this.#state.logins === 0 ? 15_000 : undefined;
    this.#backoff.fail({ deadline: endOf(this.#state.current), retryAfter, cap });
    this.error = asMimirError(cause, "login");
    return this.error;
  }
}

function deadToken({ path, role }: AuthSettings): SourceError {
  return new SourceError("unavailable", {
    code: "MIMIR_TOKEN_DEAD",
    place: `auth/${path}/role/${role}`,
    reason: "The store no longer accepts the agent's token, so the agent logs in again and replaces its leases.",
    remedy: "If nobody revoked it, check the role's token_num_uses and token_bound_cidrs.",
  });
}
