import type { Clock } from "../../base/clock.ts";
import { asMimirError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { failedWith } from "../source-error.ts";
import type { VaultClient } from "./client.ts";
import type { Token } from "./login.ts";
import { revokeToken } from "./tokens.ts";

// All attempts together stay well within the kubelet's default grace period.
const ATTEMPTS = 3;
const TIMEOUT = 3000;
const PAUSE = 500;

interface Revocation {
  client: VaultClient;
  clock: Clock;
  log: Log;
}

/** Revokes the tokens and, with them, every lease that they issued. What cannot be revoked is logged. */
export async function revokeAll(tokens: Token[], leaseIds: string[], revocation: Revocation): Promise<void> {
  const { client, log } = revocation;
  const revoke = async ({ value: token }: Token): Promise<void> => {
    const call = { token, timeout: TIMEOUT };
    try {
      await persist(() => revokeToken(client, call), revocation);
      log.info({}, "token revoked");
    } catch (cause) {
      const { code, message } = asMimirError(cause, "revoke");
      log.warn({ code }, `The token could not be revoked, and ends when its time is up. ${message}`);
      if (failedWith(cause, "unavailable")) return;
      // A batch token cannot be revoked, but its leases can, where a policy allows it.
      await Promise.allSettled(leaseIds.map((id) => client.write("sys/leases/revoke", { lease_id: id }, call)));
    }
  };
  await Promise.all(tokens.map(revoke));
}

async function persist(request: () => Promise<void>, { clock }: Revocation): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await request();
    } catch (error) {
      if (attempt === ATTEMPTS || !failedWith(error, "unavailable")) throw error;
      await new Promise<void>((again) => clock.at(clock.now() + PAUSE * attempt * (1 + clock.random()), again));
    }
  }
}
