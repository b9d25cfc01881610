import { objectAt, stringifyJson } from "../../base/json.ts";
import type { Timing } from "../lifetime.ts";
import type { SourceRequest } from "../request.ts";
import { type Credential, type LeaseHandle, type Reading, type Source, secretOf } from "../source.ts";
import { failedWith } from "../source-error.ts";
import { loginNamespaceOf } from "./auth-path.ts";
import type { Call, VaultClient } from "./client.ts";
import { leaseExists, renewLease } from "./leases.ts";
import { refreshPolicyOf } from "./refresh-policy.ts";
import { looksLikeIssue, SecretReader } from "./secret-reader.ts";
import { ServiceAccountLogin } from "./service-account-login.ts";
import type { KvMounts } from "./settings.ts";
import { StandbyLag } from "./standby-lag.ts";
import type { Token, TokenProvider } from "./tokens.ts";

export interface VaultOptions extends Timing {
  client: VaultClient;
  tokens: TokenProvider;
  kvMounts?: KvMounts;
  /** A path that Vault does not have. Reading it gives the source's own token, under the key `token`. */
  ownTokenPath?: string;
}

/** Vault or OpenBao as a source. */
export function vaultSource(options: VaultOptions): Source {
  const { client, tokens, clock } = options;
  const login = tokens instanceof ServiceAccountLogin ? tokens : undefined;
  const reader = new SecretReader(client, {
    kvMounts: options.kvMounts,
    lag: new StandbyLag(client, clock, login),
    loginNamespace: login && loginNamespaceOf(login.auth),
  });

  async function read(request: SourceRequest, token: Token, timeout: number): Promise<Reading> {
    if (request.path === options.ownTokenPath) return ownToken(token);
    const asked = { at: clock.now(), loginSerial: token.serial };
    const result = await reader.read(request, { token: token.value, timeout });
    return { secret: result.secret, refreshPolicy: refreshPolicyOf(result, asked, options) };
  }

  function leaseOf({ leaseId, loginSerial = 0 }: Credential): LeaseHandle | undefined {
    if (leaseId === undefined) return undefined;
    // After a new login there is nothing to ask: the lease died with the token that issued it.
    const ask = <Result>(timeout: number, send: (call: Call) => Promise<Result>): Promise<Result | undefined> =>
      tokens.use(async ({ value, serial }) => (serial === loginSerial ? send({ token: value, timeout }) : undefined));
    return {
      renew: (length, timeout) => ask(timeout, (call) => renewLease(client, leaseId, length, call)),
      check: (timeout) =>
        ask(timeout, (call) => leaseExists(client, leaseId, call, clock)).then(
          (exists) => exists !== false,
          // A role may not be allowed to look leases up. The refusal has at least shown that the token lives.
          (error: unknown) => failedWith(error, "denied", "missing") || Promise.reject(error),
        ),
    };
  }

  return {
    address: client.address,
    unreachableRemedy: client.unreachableRemedy,
    login,
    read: (request, timeout) => tokens.use((token) => read(request, token, timeout)),
    versionOf,
    // A certificate is issued once, whether `secrets` reads its path or a template writes to it.
    canonical: (request) =>
      request.kind === "read" && looksLikeIssue(request.path) ? { ...request, kind: "write" } : request,
    leaseOf,
    revoke: async (credentials) => login?.revoke(credentials),
  };
}

/** The reply's `data`, which leaves out the request's id; and less a static role's countdown, which always differs. */
function versionOf({ secret, refreshPolicy }: Reading): string {
  const data = new Map(objectAt(secret.reply, "data"));
  if (refreshPolicy.kind === "rotation") data.delete("ttl");
  return stringifyJson(data);
}

/** As a credential that ends with the login, the token's file changes in the same swap as the leases. */
function ownToken({ value, serial }: Token): Reading {
  const secret = secretOf(new Map([["data", new Map([["token", value]])]]));
  return { secret, refreshPolicy: { kind: "credential", loginSerial: serial } };
}
