import type { Clock } from "../../base/clock.ts";
import { asMimirError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import type { Credential } from "../source.ts";
import { failedWith } from "../source-error.ts";
import type { Call, VaultClient } from "./client.ts";
import { sendLeaseRequest } from "./leases.ts";
import { hasCause } from "./reply-errors.ts";
import { revokeToken, type Token } from "./tokens.ts";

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
export async function revokeTokens(tokens: Token[], issued: Credential[], revocation: Revocation): Promise<void> {
  const { client, clock, log } = revocation;
  const revoke = async ({ value: token }: Token): Promise<void> => {
    const call = { token, timeout: TIMEOUT };
    try {
      await retryingOutages(() => revokeToken(client, call), clock);
      log.info({}, "token revoked");
    } catch (cause) {
      const { code, message } = asMimirError(cause, "revoke");
      log.warn({ code }, `The token could not be revoked, and ends when its time is up. ${message}`);
      // A batch token cannot be revoked, but its leases can, where a policy allows it.
      if (!failedWith(cause, "unavailable")) await revokeLeases(client, issued, call).catch(() => {});
    }
  };
  await Promise.all(tokens.map(revoke));
}

/** For tokens that are not ours to revoke: ends only what they issued to us. What cannot be revoked is logged. */
export async function revokeIssued([token]: Token[], issued: Credential[], { client, log }: Revocation): Promise<void> {
  if (!token || (await revokeLeases(client, issued, { token: token.value, timeout: TIMEOUT }).catch(() => false)))
    return;
  log.warn(
    {},
    'Some leases were not revoked, and end when their time is up. The token needs "update" on sys/leases/revoke.',
  );
}

/** Revokes leases and leaves their token alive. False if the role may not revoke one of them; rejects in an outage. */
export async function revokeLeases(client: VaultClient, credentials: Credential[], call: Call): Promise<boolean> {
  const results = credentials.flatMap(({ leaseId, token, loginSerial }) => {
    if (leaseId) return revokeLease(client, leaseId, call);
    // An orphan was made to outlive the login, and is left to run out.
    return token && loginSerial !== undefined ? revokeChildToken(client, { ...call, token }) : [];
  });
  // An outage is reported only after every request has ended, since the caller may exit then.
  await Promise.allSettled(results);
  return !(await Promise.all(results)).includes(false);
}

/** No policy of the role's could help one that cannot revoke itself, such as a batch token. So that is not reported. */
async function revokeChildToken(client: VaultClient, call: Call): Promise<boolean> {
  await revokeToken(client, call).catch((error: unknown) => {
    if (failedWith(error, "unavailable")) throw error;
  });
  return true;
}

async function revokeLease(client: VaultClient, id: string, call: Call): Promise<boolean> {
  try {
    await sendLeaseRequest(client, { verb: "revoke", id }, call).catch((error: unknown) => {
      // The engine may have failed to remove the account. Asked not to wait, the store goes on trying by itself.
      if (!hasCause(error, "failed", "engineAway")) throw error;
      return sendLeaseRequest(client, { verb: "revoke", id, args: { sync: false } }, call);
    });
    return true;
  } catch (error) {
    if (failedWith(error, "denied", "rejected", "missing", "revoked")) return error.kind === "revoked";
    throw error;
  }
}

async function retryingOutages(request: () => Promise<void>, clock: Clock): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await request();
    } catch (error) {
      if (attempt === ATTEMPTS || !failedWith(error, "unavailable")) throw error;
      await new Promise<void>((again) => clock.at(clock.now() + PAUSE * attempt * (1 + clock.random()), again));
    }
  }
}
