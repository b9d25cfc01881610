import { MimirError } from "../../base/errors.ts";
import { CREDENTIAL_VARIABLES } from "../credential-variables.ts";
import { failedWith, SourceError } from "../source-error.ts";
import type { VaultClient } from "./client.ts";
import { isAlive, type TokenProvider } from "./tokens.ts";

const CHECK_TIMEOUT = 10_000;

/** The token of the person who runs a command. It is not ours to renew or to revoke. */
export function personalToken(client: VaultClient, env: NodeJS.ProcessEnv): TokenProvider {
  const value = tokenFrom(env);
  return {
    use: (call) =>
      call({ value, serial: 0 }).catch(async (error: unknown) => {
        if (!failedWith(error, "denied") || (await isAlive(client, { token: value, timeout: CHECK_TIMEOUT })))
          throw error;
        const reason = "The store does not accept your token: it has ended, or is for another store or namespace.";
        throw new SourceError("rejected", {
          code: "MIMIR_TOKEN_DEAD",
          place: "token",
          reason,
          remedy: "Log in again.",
        });
      }),
  };
}

function tokenFrom(env: NodeJS.ProcessEnv): string {
  const name = CREDENTIAL_VARIABLES.vault.find((variable) => env[variable]?.trim());
  const token = env[name ?? ""]?.trim() ?? "";
  if (/^[!-~]+$/.test(token)) return token;
  throw new MimirError({
    code: "MIMIR_TOKEN_MISSING",
    place: name ?? "MIMIR_TOKEN",
    reason: name ? "It has characters that no token has." : "It is not set, and neither is VAULT_TOKEN or BAO_TOKEN.",
    remedy: "Set it to a token of the store, or use --secrets FILE in place of a store.",
  });
}
