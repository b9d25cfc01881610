import { Backoff } from "../../base/backoff.ts";
import { asMimirError, type MimirError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { afterDenial, type Denials, isTimeToReplace, latestRetry } from "../failing-renewal.ts";
import { type Lifetime, renewedLifetime, requestTimeout, type Timing } from "../lifetime.ts";
import type { Credential, Login } from "../source.ts";
import { failedWith, SourceError } from "../source-error.ts";
import type { AuthMethod } from "./auth-method.ts";
import type { VaultClient } from "./client.ts";
import { deadToken } from "./login-errors.ts";
import { revokeIssued, revokeLeases, revokeTokens } from "./revocation.ts";
import type { AuthSettings } from "./settings.ts";
import { loadLogin, type StoredLogin, storeLogin } from "./stored-login.ts";
import {
  type LoginState,
  lifetimeOf,
  postponed,
  renewToken,
  type Token,
  type TokenProvider,
  type TokenStatus,
  tokenStatusOf,
} from "./tokens.ts";

export interface LoginOptions extends Timing {
  client: VaultClient;
  auth: AuthSettings;
  method: AuthMethod;
  log: Log;
  /** From `stored` of an earlier process. */
  stored?: object;
}

const AUTH_TIMEOUT = 15_000;
const REVOKE_TIMEOUT = 10_000;

// A token that dies younger than this is a sign that the next one will too.
const EARLY_DEATH = 60_000;

const endOf = (token: Token | undefined): number => (token ? (token.lifetime?.endsAt ?? Number.POSITIVE_INFINITY) : 0);

/** One token for one identity: renewed while it can be, and replaced before it ends or once it is found dead. */
export class TokenLogin implements Login, TokenProvider {
  readonly #options: LoginOptions;
  readonly #backoff: Backoff;
  readonly #earlyDeaths: Backoff;
  #state: LoginState;
  #loggedInAt = Number.NEGATIVE_INFINITY;
  #login?: Promise<Token>;
  /** Of the current token. */
  #denials?: Denials;
  #check?: { serial: number; status: Promise<TokenStatus> };
  #maintenance?: Promise<void>;
  /** When to see whether a borrowed token has been replaced. */
  #replacementCheckAt: number;
  readonly listeners = new Set<() => void>();
  stored: StoredLogin;
  error: MimirError | undefined;

  constructor(options: LoginOptions) {
    this.#options = options;
    this.#backoff = new Backoff(options.clock);
    this.#earlyDeaths = new Backoff(options.clock);
    this.stored = (options.stored as StoredLogin | undefined) ?? { logins: 0, retired: [] };
    this.#state = loadLogin(this.stored);
    this.#replacementCheckAt = options.method.borrowed ? 0 : Infinity;
  }

  get auth(): AuthSettings {
    return this.#options.auth;
  }

  /** When this process last logged in. */
  get loggedInAt(): number {
    return this.#loggedInAt;
  }

  /** Whether it has ever logged in, in this process or an earlier one. */
  get used(): boolean {
    return this.#state.logins > 0;
  }

  isCurrentToken(value: string): boolean {
    return this.#state.current?.value === value;
  }

  get dueAt(): number {
    return Math.max(Math.min(this.#renewalDueAt, this.#replacementCheckAt), this.#backoff.retryAt);
  }

  get #renewalDueAt(): number {
    return Math.max(this.#state.current?.lifetime?.dueAt ?? Infinity, this.#denials?.retryAt ?? 0);
  }

  get retryAt(): number {
    return this.#backoff.retryAt;
  }

  retryBy(time: number): void {
    this.#backoff.retryAt = Math.min(this.#backoff.retryAt, time);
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
      const earlier = this.#live();
      const token = earlier ?? (await this.#logIn());
      try {
        return await this.#callWith(token, call);
      } catch (error) {
        if (!failedWith(error, "denied") || this.isCurrent(token.serial)) throw error;
        // A token that was dead on arrival is a fault to report, and no reason to log in again at once.
        if (!earlier) throw deadToken(this.#options.auth);
      }
    }
  }

  /** Any number of engines may share the login: it is renewed once, however many of them find that due. */
  async maintain(): Promise<void> {
    if (this.dueAt > this.#options.clock.now()) return;
    this.#maintenance ??= this.#doWhatIsDue().finally(() => {
      this.#maintenance = undefined;
    });
    await this.#maintenance;
  }

  /** Drops the current token if the store says that it is dead. In an outage it is kept. */
  async verify(): Promise<void> {
    const token = this.#live();
    if (token) await this.#tokenStatusOf(token).catch(() => {});
  }

  /** Revokes the tokens, and with them all that they issued. Of a borrowed token, only what was `issued` is revoked. */
  async revoke(issued: Credential[]): Promise<void> {
    const revoke = this.#options.method.borrowed ? revokeIssued : revokeTokens;
    await revoke(await this.#liveTokens(), issued, this.#options);
  }

  /** False if the role may not. It never logs in: with no live token there is no live lease either. */
  async revokeLeases(credentials: Credential[]): Promise<boolean> {
    const [token] = await this.#liveTokens();
    return !token || revokeLeases(this.#options.client, credentials, { token: token.value, timeout: REVOKE_TIMEOUT });
  }

  /** After a denial the token is checked, and dropped if it is dead. */
  async #callWith<Result>(token: Token, call: (token: Token) => Promise<Result>): Promise<Result> {
    try {
      return await call(token);
    } catch (error) {
      if (!failedWith(error, "denied") || (await this.#tokenStatusOf(token)) !== "late") throw error;
      return call(token);
    }
  }

  async #doWhatIsDue(): Promise<void> {
    const { clock, method } = this.#options;
    if (this.#renewalDueAt <= clock.now()) await this.#renewOrReplace();
    if (!method.borrowed || this.#replacementCheckAt > clock.now()) return;
    this.#replacementCheckAt = clock.now() + method.borrowed.checkInterval;
    const token = this.#live();
    // After an error even the same token is taken again: a bad replacement may have been undone.
    if (!token || this.error || method.borrowed.isReplaced(token.value)) await this.#logIn().catch(() => {});
  }

  async #renewOrReplace(): Promise<void> {
    const token = this.#live();
    const lifetime = token?.lifetime;
    const kept =
      token &&
      lifetime?.renewable &&
      (await this.#renew(token, lifetime).catch((error: unknown) => this.#afterFailedRenewal(error, token, lifetime)));
    if (!kept) await this.#logIn().catch(() => {});
  }

  /** A login under way is waited for, or its token would be left behind. */
  async #liveTokens(): Promise<Token[]> {
    await this.#login?.catch(() => {});
    return this.#unexpired();
  }

  #unexpired(): Token[] {
    const { current, retired } = this.#state;
    return [...(current ? [current] : []), ...retired].filter((token) => endOf(token) > this.#options.clock.now());
  }

  #update(state: LoginState): void {
    this.#state = state;
    this.stored = storeLogin(state);
    for (const listener of this.listeners) listener();
  }

  #live(): Token | undefined {
    return endOf(this.#state.current) > this.#options.clock.now() ? this.#state.current : undefined;
  }

  #timeout(): number {
    return Math.min(AUTH_TIMEOUT, requestTimeout(endOf(this.#state.current), this.#options.clock.now()));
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
    const { method, auth, clock, log } = this.#options;
    const askedAt = clock.now();
    const grant = await method.logIn(this.#timeout());
    const lifetime = lifetimeOf(grant, askedAt, this.#options);
    const { current } = this.#state;
    if (method.borrowed && current?.value === grant.token) return this.#keep(current, lifetime);
    const token = { value: grant.token, serial: this.#state.logins + 1, lifetime };
    this.#loggedInAt = clock.now();
    this.#succeed();
    this.#update({ logins: token.serial, current: token, retired: this.#unexpired() });
    log.info({ role: auth.role || undefined, seconds: (grant.left ?? grant.length) / 1000 }, "logged in");
    return token;
  }

  /** A borrowed token that nobody has replaced keeps its leases. It is looked at more often as its end nears. */
  #keep(current: Token, lifetime: Lifetime | undefined): Token {
    const token = { ...current, lifetime: lifetime && postponed(lifetime, this.#options.clock.now()) };
    this.#succeed();
    this.#update({ ...this.#state, current: token });
    return token;
  }

  async #renew(token: Token, lifetime: Lifetime): Promise<true> {
    const { method, clock, log } = this.#options;
    const client = method.renewalClient?.() ?? this.#options.client;
    const askedAt = clock.now();
    const granted = await this.#callWith(token, ({ value }) =>
      renewToken(client, lifetime.length, { token: value, timeout: this.#timeout() }),
    );
    this.#succeed();
    this.#setLifetime(token, renewedLifetime(lifetime, askedAt, granted, this.#options));
    log.debug({ seconds: granted / 1000 }, "token renewed");
    return true;
  }

  /** Arranges another attempt. False if it is time for a new token instead. */
  #afterFailedRenewal(error: unknown, token: Token, lifetime: Lifetime): boolean {
    if (failedWith(error, "revoked")) this.#dropDeadToken(token);
    // Whatever needs a token next will log in.
    if (!this.isCurrent(token.serial)) return true;
    if (failedWith(error, "unrenewable")) {
      this.#setLifetime(token, { ...lifetime, renewable: false });
      return false;
    }
    if (failedWith(error, "denied", "missing")) return this.#awaitPolicy(error, lifetime);
    this.#denials = undefined;
    if (isTimeToReplace(lifetime, this.#options)) return false;
    this.#fail(error);
    return true;
  }

  /** A role may be meant to renew nothing. Its token works, so this is not reported as the login's failure. */
  #awaitPolicy({ code }: MimirError, lifetime: Lifetime): boolean {
    const earlier = this.#denials;
    const denials = afterDenial(earlier, lifetime, this.#options);
    const waits = denials.retryAt !== undefined;
    if (waits) this.#succeed();
    this.#denials = denials;
    if (waits && !earlier)
      this.#options.log.warn(
        { code },
        "the role may not renew its token, so it is replaced unless that changes in time",
      );
    return waits;
  }

  #setLifetime(token: Token, lifetime: Lifetime): void {
    if (this.isCurrent(token.serial)) this.#update({ ...this.#state, current: { ...token, lifetime } });
  }

  /** Requests that were denied together share one check. */
  #tokenStatusOf(token: Token): Promise<TokenStatus> {
    if (!this.isCurrent(token.serial)) return Promise.resolve("dead");
    if (this.#check?.serial !== token.serial) {
      const { client, clock } = this.#options;
      const status = tokenStatusOf(client, { token: token.value, timeout: this.#timeout() }, clock)
        .then((result) => {
          if (result === "dead") this.#dropDeadToken(token);
          return result;
        })
        .finally(() => {
          this.#check = undefined;
        });
      this.#check = { serial: token.serial, status };
    }
    return this.#check.status;
  }

  #dropDeadToken({ serial }: Token): void {
    if (!this.isCurrent(serial)) return;
    const { clock, log, auth } = this.#options;
    this.#denials = undefined;
    this.#update({ ...this.#state, current: undefined });
    const error = deadToken(auth);
    log.warn({ code: error.code }, error.message);
    if (clock.now() - this.#loggedInAt > EARLY_DEATH) this.#earlyDeaths.reset();
    this.#earlyDeaths.fail();
    // The first dead token is replaced at once. If the next ones die young too, logins back off.
    if (this.#earlyDeaths.failures > 1) [this.error, this.#backoff.retryAt] = [error, this.#earlyDeaths.retryAt];
  }

  #succeed(): void {
    this.error = undefined;
    this.#denials = undefined;
    this.#backoff.reset();
  }

  #fail(cause: unknown): MimirError {
    const retryAfter = cause instanceof SourceError ? cause.retryAfter : undefined;
    // Until the first login succeeds an app is waiting to start, so the pauses stay short.
    const cap = this.used ? undefined : 15_000;
    this.#backoff.fail({ deadline: endOf(this.#state.current), retryAfter, cap });
    this.#backoff.retryAt = Math.min(this.#backoff.retryAt, latestRetry(this.#state.current?.lifetime, this.#options));
    this.error = asMimirError(cause, "login");
    return this.error;
  }
}
