import { deadLogin, failedWith } from "../source-error.ts";
import type { VaultClient } from "./client.ts";
import { isAlive, type TokenProvider } from "./tokens.ts";

const CHECK_TIMEOUT = 10_000;

/** The token of the person who runs a command. It is not ours to renew or to revoke. `place` is where it was found. */
export function personalToken(client: VaultClient, value: string, place: string): TokenProvider {
  return {
    use: (call) =>
      call({ value, serial: 0 }).catch(async (error: unknown) => {
        if (!failedWith(error, "denied") || (await isAlive(client, { token: value, timeout: CHECK_TIMEOUT })))
          throw error;
        const reason = "The store does not accept your token: it has ended, or is for another store or namespace.";
        throw deadLogin("rejected", {
          place,
          reason,
          remedy: "Log in again.",
        });
      }),
  };
}
