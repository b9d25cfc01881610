import { leadOf } from "../../base/clock.ts";
import { objectAt, stringAt, stringifyJson } from "../../base/json.ts";
import type { Timing } from "../lifetime.ts";
import type { SourceRequest } from "../request.ts";
import {
  type Credential,
  type LeaseHandle,
  type Reading,
  type RefreshPolicy,
  type Source,
  secretOf,
} from "../source.ts";
import { failedWith } from "../source-error.ts";
import { loginNamespaceOf } from "./auth-path.ts";
import type { Call, VaultClient } from "./client.ts";
import { tokenHandle, withTokenTried } from "./issued-token.ts";
import { leaseExists, renewLease } from "./leases.ts";
import { COUNTDOWNS, refreshPolicyOf } from "./refresh-policy.ts";
import { looksLikeIssue, SecretReader } from "./secret-reader.ts";
import { serverTimeOf } from "./server-time.ts";
import type { KvMounts } from "./settings.ts";
import { StandbyLag } from "./standby-lag.ts";
import { TokenLogin } from "./token-login.ts";
import type { Token, TokenProvider } from "./tokens.ts";

export interface VaultOptions extends Timing {
  client: VaultClient;
  tokens: TokenProvider;
  kvMounts?: KvMounts;
  /** A path that Vault does not have. Reading it gives the source's own token, under the key `token`. */
  ownTokenPath?: string;
  /** How long the caller waits for the first replies, if it has a person's token. */
  startupTimeout?: number;
}

/** Vault or OpenBao as a source. */
export function vaultSource(options: VaultOptions): Source {
  const { client, tokens, clock } = options;
  const login = tokens instanceof TokenLogin ? tokens : undefined;
  const reader = new SecretReader(client, {
    kvMounts: options.kvMounts,
    lag: new StandbyLag(client, clock, login, options.startupTimeout),
    loginNamespace: login && loginNamespaceOf(login.auth),
  });

  async function read(request: SourceRequest, token: Token, timeout: number): Promise<Reading> {
    if (request.path === options.ownTokenPath) return ownToken(token);
    const askedAt = clock.now();
    const wallTime = askedAt - leadOf(clock);
    const { secret, wrote, mountType } = await reader.read(request, { token: token.value, timeout });
    const { reply } = secret;
    const answeredAt = clock.now();
    const times = { askedAt, answeredAt, serverTime: serverTimeOf(reply, wallTime, wallTime + answeredAt - askedAt) };
    const exchange = { path: request.path, wrote, mountType, reply, loginSerial: token.serial, ...times };
    return { secret, refreshPolicy: await withTokenTried(client, refreshPolicyOf(exchange, options), clock) };
  }

  function leaseOf({ leaseId, token, loginSerial = 0 }: Credential): LeaseHandle | undefined {
    if (token) return tokenHandle(client, token, clock);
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
    resumedPolicy: (request, saved, readAt) => resumedPolicy(request, saved, readAt, options),
    // Earlier releases left the private key of a `pem_bundle` in what pkiCert gave as the certificate.
    renderingRevised: ({ reply }) => /PRIVATE KEY-----/.test(stringAt(objectAt(reply, "data"), "certificate") ?? ""),
    // A certificate is issued once, whether `secrets` reads its path or a template writes to it.
    canonical: (request) =>
      request.kind === "read" && looksLikeIssue(request.path) ? { ...request, kind: "write" } : request,
    leaseOf,
    revoke: async (credentials) => login?.revoke(credentials),
  };
}

/** The reply's `data`, which leaves out the request's id; and less a rotating secret's countdown. */
function versionOf({ secret, refreshPolicy }: Reading): string {
  const data = new Map(objectAt(secret.reply, "data"));
  if (refreshPolicy.kind === "rotation") for (const key of COUNTDOWNS) data.delete(key);
  return stringifyJson(data);
}

/** Earlier releases polled what had a lifetime but no lease, and did not renew tokens. Their replies say what to do. */
function resumedPolicy({ kind, path }: SourceRequest, saved: Reading, readAt: number, timing: Timing): RefreshPolicy {
  const { secret, refreshPolicy: policy } = saved;
  const unrenewed = policy.kind === "credential" && policy.token === undefined && objectAt(secret.reply, "auth");
  const polled = policy.kind === "poll" && policy.dueAt === undefined;
  if (!polled && !unrenewed) return policy;
  const times = { askedAt: readAt, answeredAt: readAt, serverTime: readAt - leadOf(timing.clock) };
  const loginSerial = unrenewed ? policy.loginSerial : undefined;
  return refreshPolicyOf({ path, wrote: kind === "write", reply: secret.reply, loginSerial, ...times }, timing);
}

/** As a credential that ends with the login, the token's file changes in the same swap as the leases. */
function ownToken({ value, serial }: Token): Reading {
  const secret = secretOf(new Map([["data", new Map([["token", value]])]]));
  return { secret, refreshPolicy: { kind: "credential", loginSerial: serial } };
}
