import { type Clock, systemClock } from "../../base/clock.ts";
import { numberAt, objectAt, stringAt } from "../../base/json.ts";
import { firstLifetime, type Lifetime, type Timing } from "../lifetime.ts";
import { failedWith } from "../source-error.ts";
import type { Call, VaultClient } from "./client.ts";
import { showsEnded } from "./leases.ts";
import type { LoginAttempt } from "./login-errors.ts";
import { incompleteReply } from "./reply-errors.ts";
import type { AuthSettings } from "./settings.ts";

export interface Token {
  value: string;
  /** Counts logins. A lease records by this which token it ends with. */
  serial: number;
  /** Absent if it never ends. */
  lifetime?: Lifetime;
}

export interface LoginState {
  logins: number;
  current?: Token;
  /** Replaced but left valid, since the app may still use what they issued. */
  retired: Token[];
}

export interface TokenProvider {
  /** Runs `call` with a live token. So a `denied` error that comes out is a policy's refusal, not a dead token. */
  use<Result>(call: (token: Token) => Promise<Result>): Promise<Result>;
}

export interface Grant {
  token: string;
  /** Milliseconds; 0 for a token that never ends. */
  length: number;
  /** How much of `length` is left, for a token that was issued earlier. */
  left?: number;
  renewable: boolean;
}

/** Undefined for a token that never ends. */
export function lifetimeOf(
  { length, left = length, renewable }: Grant,
  askedAt: number,
  timing: Timing,
): Lifetime | undefined {
  return length > 0 ? firstLifetime(askedAt - (length - left), length, renewable, timing) : undefined;
}

const LEAST_PAUSE = 1000;

/** The same lifetime, due no sooner than halfway from `now` to its end. */
export function postponed(lifetime: Lifetime, now: number): Lifetime {
  return { ...lifetime, dueAt: Math.max(lifetime.dueAt, now + Math.max(LEAST_PAUSE, (lifetime.endsAt - now) / 2)) };
}

/** Logs in with Kubernetes or JWT auth. */
export function logIn(client: VaultClient, auth: AuthSettings, jwt: string, timeout: number): Promise<Grant> {
  return requestToken(client, { auth, fields: { role: auth.role, jwt } }, timeout);
}

export async function requestToken(client: VaultClient, attempt: LoginAttempt, timeout: number): Promise<Grant> {
  const granted = objectAt(await client.login(attempt, timeout), "auth");
  return {
    token: stringAt(granted, "client_token") ?? "",
    length: (numberAt(granted, "lease_duration") ?? 0) * 1000,
    renewable: granted?.get("renewable") === true,
  };
}

/** Gives the milliseconds granted. */
export async function renewToken(client: VaultClient, length: number, call: Call): Promise<number> {
  const [path, sent] = ["auth/token/renew-self", { increment: Math.round(length / 1000) }];
  const { body } = await client.manageGrant({ operation: "token", path, sent }, call);
  const seconds = numberAt(objectAt(body, "auth"), "lease_duration");
  if (seconds === undefined) throw incompleteReply(path, "duration");
  return Math.max(0, seconds * 1000);
}

/** The store answers 403 both for a dead token and for a policy's refusal. This tells them apart. */
export async function isAlive(client: VaultClient, call: Call, clock = systemClock): Promise<boolean> {
  // A role without the default policy may not look itself up, but any live token may list its mounts.
  for (const path of ["auth/token/lookup-self", "sys/internal/ui/mounts"]) {
    try {
      return !showsEnded(await client.manageGrant({ operation: "token", path }, call), clock);
    } catch (error) {
      if (failedWith(error, "revoked")) return false;
      if (!failedWith(error, "denied")) throw error;
    }
  }
  return false;
}

/** `late` is a live token that the store did not know at first, so a request that it refused is worth repeating. */
export type TokenStatus = "alive" | "late" | "dead";

const RECHECK_PAUSES = [300, 1200];

/**
 * As `isAlive`, for a token that it is costly to give up. A standby reads tokens from its own copy of the storage,
 * which may be behind (Vault's docs/enterprise/consistency.mdx). So a refusal counts only once it has been repeated,
 * later and on new connections.
 */
export async function tokenStatusOf(client: VaultClient, call: Call, clock: Clock): Promise<TokenStatus> {
  if (await isAlive(client, call, clock)) return "alive";
  for (const pause of RECHECK_PAUSES) {
    client.reconnect();
    await new Promise<void>((again) => clock.at(clock.now() + pause, again));
    if (await isAlive(client, call, clock)) return "late";
  }
  return "dead";
}

export async function revokeToken(client: VaultClient, call: Call): Promise<void> {
  try {
    await client.manageGrant({ operation: "token", path: "auth/token/revoke-self", sent: {} }, call);
  } catch (error) {
    if (failedWith(error, "revoked")) return;
    if (!failedWith(error, "denied") || (await isAlive(client, call))) throw error;
  }
}
