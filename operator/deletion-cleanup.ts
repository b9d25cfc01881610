import { asMimirError, MimirError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { logError } from "../base/log.ts";
import type { KubeClient } from "../kube/client.ts";
import { failedWith } from "../sources/source-error.ts";
import type { Call, VaultClient } from "../sources/vault/client.ts";
import type { Logins } from "./logins.ts";
import type { Owner } from "./resource.ts";
import type { Source } from "./secret-supplier.ts";
import { isSecretInUse } from "./secret-users.ts";
import type { Reporter } from "./status.ts";
import type { Target, TargetSecrets } from "./target.ts";

interface Settings {
  owner: Owner;
  source: Source;
  secrets: TargetSecrets;
  target?: Target;
  reporter: Reporter;
  api: KubeClient;
  logins: Logins;
  records: { remove(uid: string): Promise<void> };
  log: Log;
}

const REVOKE_TIMEOUT = 10_000;

/**
 * Clears up after a resource that is gone. Its record, and no finalizer, is what remembers the work, so neither an
 * unreachable store nor a stopped operator holds up a deletion.
 */
export class DeletionCleanup {
  readonly #settings: Settings;
  readonly #since = Date.now();

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** Gives the time at which to go on, or undefined once all is done. */
  async proceed(): Promise<number | undefined> {
    try {
      return await this.#clearUp();
    } catch (error) {
      logError(this.#settings.log, asMimirError(error, "deletion"), "warn");
      throw error;
    }
  }

  async #clearUp(): Promise<number | undefined> {
    const { owner, source, secrets, target, reporter, api, logins, records, log } = this.#settings;
    const orphaned = target !== undefined && !(await secrets.remove(target));
    const leased = !orphaned && source.stock.leasesEnd > Date.now();
    if (leased && target && (await isSecretInUse(api, { ...owner, name: target.name }, this.#since))) {
      // Soon at first, when the pods are probably draining.
      return Date.now() + Math.min(60_000, 2000 + (Date.now() - this.#since) / 10);
    }
    const revoked = !leased || (await this.#revokeLeases());
    const { shared } = source;
    const tokenRevoked = shared && (await logins.leave(shared, owner.uid, orphaned ? source.stock.leasesEnd : 0));
    if (!revoked && !tokenRevoked) {
      const error = notRevoked(owner);
      logError(log, error, "warn");
      await reporter.warn(error);
    }
    await records.remove(owner.uid);
    log.info({ orphaned }, "cleared up after the deleted resource");
    return undefined;
  }

  /** False if the role may not. It never logs in: with no live token there is no live lease either. */
  async #revokeLeases(): Promise<boolean> {
    const { shared, stock } = this.#settings.source;
    const [token] = (await shared?.login.liveTokens()) ?? [];
    if (!shared || !token) return true;
    const call = { token: token.value, timeout: REVOKE_TIMEOUT };
    const results = await Promise.all(stock.leaseIds.map((id) => revokeLease(shared.login.client, id, call)));
    return !results.includes(false);
  }
}

async function revokeLease(client: VaultClient, id: string, call: Call): Promise<boolean> {
  // A policy can limit the first form to one engine's role. The second is what most policies grant.
  for (const [path, body] of [
    [`sys/leases/revoke/${id}`, {}] as const,
    ["sys/leases/revoke", { lease_id: id }] as const,
  ]) {
    try {
      await client.write(path, body, call);
      return true;
    } catch (error) {
      if (!failedWith(error, "denied", "rejected", "missing")) throw error;
    }
  }
  return false;
}

function notRevoked({ namespace, name }: Owner): MimirError {
  return new MimirError({
    code: "MIMIR_LEASE_NOT_REVOKED",
    place: `${namespace}/${name}`,
    reason:
      "The store does not let its role revoke the lease, which is no longer renewed and ends when its time is up.",
    remedy: 'Give the role a policy with: path "sys/leases/revoke/PATH/*" { capabilities = ["update"] }',
  });
}
