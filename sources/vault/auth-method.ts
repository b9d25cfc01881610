import type { VaultClient } from "./client.ts";
import type { AuthSettings } from "./settings.ts";
import { type Grant, logIn } from "./tokens.ts";

/** One way to get a token. `TokenLogin` decides when, and keeps the token alive. */
export interface AuthMethod {
  /** `timeout` is in milliseconds, for each request. */
  logIn(timeout: number): Promise<Grant>;
  /** For a method whose tokens can be renewed only over a connection like that of the login. */
  renewalClient?(): VaultClient;
  /** Set if the token was handed to us. Others may use it too, so it is never revoked. */
  borrowed?: {
    /** The milliseconds between calls of `isReplaced`. */
    checkInterval: number;
    isReplaced(token: string): boolean;
  };
}

/** Kubernetes or JWT auth. `readJwt` is called for each login, because the kubelet replaces a service account's token. */
export function jwtMethod(
  client: VaultClient,
  auth: AuthSettings,
  readJwt: () => string | Promise<string>,
): AuthMethod {
  return { logIn: async (timeout) => logIn(client, auth, await readJwt(), timeout) };
}
