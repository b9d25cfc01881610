import { MimirError } from "../../base/errors.ts";
import type { Lifetime } from "../lifetime.ts";
import { failedWith, SourceError } from "../source-error.ts";

export interface Token {
  value: string;
  /** Counts logins. A lease names the token that it ends with by this. */
  serial: number;
  /** Absent if it never ends. */
  term?: Lifetime;
}

/** Who the agent is to the store. */
export interface Session {
  /** Runs `call` with a live token. A `denied` error that comes out is a policy's refusal. */
  use<Result>(call: (token: Token) => Promise<Result>): Promise<Result>;
  /** Whether this token is still the one in use. What an earlier one issued has to be issued again. */
  isCurrent(serial: number): boolean;
  /** When that token ends, and every lease of its with it. */
  endOf(serial: number): number;
  /** When `maintain` next has something to do. */
  readonly dueAt: number;
  /** Never rejects: a failure shows in `error`. */
  maintain(): Promise<void>;
  readonly error: MimirError | undefined;
  /** After an `error`, when the next login may be tried. */
  readonly retryAt: number;
}

const TOKEN_VARIABLES = ["MIMIR_TOKEN", "VAULT_TOKEN", "BAO_TOKEN"];

export const isTokenVariable = (name: string): boolean => TOKEN_VARIABLES.includes(name);

export function tokenFrom(env: NodeJS.ProcessEnv): string {
  const name = TOKEN_VARIABLES.find((variable) => env[variable]?.trim());
  const token = env[name ?? ""]?.trim() ?? "";
  if (/^[!-~]+$/.test(token)) return token;
  throw new MimirError({
    code: "MIMIR_TOKEN_MISSING",
    place: name ?? "MIMIR_TOKEN",
    reason: name ? "It has characters that no token has." : "It is not set, and neither is VAULT_TOKEN or BAO_TOKEN.",
    remedy: "Set it to a token of the store, or use --secrets FILE in place of a store.",
  });
}

/** A person's own token. It is not ours to renew or to revoke. */
export function givenToken(value: string, isAlive: () => Promise<boolean>): Session {
  return {
    use: (call) =>
      call({ value, serial: 0 }).catch(async (error: unknown) => {
        if (!failedWith(error, "denied") || (await isAlive())) throw error;
        const reason = "The store does not accept your token: it has ended, or is for another store or namespace.";
        throw new SourceError("rejected", {
          code: "MIMIR_TOKEN_DEAD",
          place: "token",
          reason,
          remedy: "Log in again.",
        });
      }),
    isCurrent: () => true,
    endOf: () => Number.POSITIVE_INFINITY,
    dueAt: Number.POSITIVE_INFINITY,
    maintain: async () => {},
    error: undefined,
    retryAt: 0,
  };
}
