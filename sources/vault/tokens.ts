import { type JsonObject, numberAt, objectAt, stringAt } from "../../base/json.ts";
import type { Lifetime } from "../lifetime.ts";
import { failedWith, SourceError } from "../source-error.ts";
import { authMountOf } from "./auth-path.ts";
import type { Call, VaultClient } from "./client.ts";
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
  renewable: boolean;
}

const lengthOf = (reply: JsonObject): number => (numberAt(objectAt(reply, "auth"), "lease_duration") ?? 0) * 1000;

export async function logIn(client: VaultClient, auth: AuthSettings, jwt: string, timeout: number): Promise<Grant> {
  const reply = await client.login(auth, jwt, timeout);
  const granted = objectAt(reply, "auth");
  const token = stringAt(granted, "client_token");
  if (token) return { token, length: lengthOf(reply), renewable: granted?.get("renewable") === true };
  throw new SourceError("rejected", {
    code: "MIMIR_LOGIN_REFUSED",
    place: `${authMountOf(auth)}/login`,
    reason: "The store's reply holds no token.",
    remedy: "Check auth-path, and that the method asks for no second factor.",
  });
}

/** Gives the milliseconds granted. */
export async function renewToken(client: VaultClient, length: number, call: Call): Promise<number> {
  return lengthOf(await client.write("auth/token/renew-self", { increment: Math.round(length / 1000) }, call));
}

/** The store answers 403 both for a dead token and for a policy's refusal. This tells them apart. */
export async function isAlive(client: VaultClient, call: Call): Promise<boolean> {
  // A role without the default policy may not look itself up, but any live token may list its mounts.
  for (const path of ["auth/token/lookup-self", "sys/internal/ui/mounts"]) {
    try {
      await client.read(path, call);
      return true;
    } catch (error) {
      if (!failedWith(error, "denied")) throw error;
    }
  }
  return false;
}

export async function revokeToken(client: VaultClient, call: Call): Promise<void> {
  try {
    await client.write("auth/token/revoke-self", {}, call);
  } catch (error) {
    if (!failedWith(error, "denied") || (await isAlive(client, call))) throw error;
  }
}
