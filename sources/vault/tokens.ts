import { type JsonObject, numberAt, objectAt, stringAt } from "../../base/json.ts";
import type { AuthSettings } from "../../plan/plan.ts";
import { failedWith, SourceError } from "../source-error.ts";
import type { Call, VaultClient } from "./client.ts";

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
    place: `auth/${auth.path}/login`,
    reason: "The store's reply holds no token.",
    remedy: "Check auth-path, and that the method asks for no second factor.",
  });
}

/** The milliseconds granted. */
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
