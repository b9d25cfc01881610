import type { Clock } from "../../base/clock.ts";
import type { LeaseHandle, RefreshPolicy } from "../source.ts";
import type { VaultClient } from "./client.ts";
import { renewToken, tokenStatusOf } from "./tokens.ts";

// A token that a template made. It renews and checks itself, so the role needs no policy for that.

export function tokenHandle(client: VaultClient, token: string, clock: Clock): LeaseHandle {
  return {
    renew: (length, timeout) => renewToken(client, length, { token, timeout }),
    check: async (timeout) => (await tokenStatusOf(client, { token, timeout }, clock)) !== "dead",
  };
}

// The token exists by now, and is not saved until this request has ended.
const TRIAL_TIMEOUT = 2000;

/**
 * Tries a new token once. Vault refuses one that is bound to other addresses just as it refuses one that was revoked,
 * so checking it later would have it replaced at each refresh. Such a token is only replaced before it ends.
 */
export async function withTokenTried(client: VaultClient, policy: RefreshPolicy, clock: Clock): Promise<RefreshPolicy> {
  if (policy.kind !== "credential" || !policy.token) return policy;
  const trial = tokenHandle(client, policy.token, clock).check(TRIAL_TIMEOUT);
  if (await trial.catch(() => true)) return policy;
  return { ...policy, token: null, lifetime: policy.lifetime && { ...policy.lifetime, renewable: false } };
}
