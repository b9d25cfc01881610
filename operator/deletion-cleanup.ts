import { systemClock } from "../base/clock.ts";
import { MimirError } from "../base/errors.ts";
import { type Log, logError, logWarning } from "../base/log.ts";
import type { KubeClient } from "../kube/client.ts";
import type { Logins } from "./logins.ts";
import type { Owner } from "./resource.ts";
import type { SecretSupplier } from "./secret-supplier.ts";
import { isSecretInUse } from "./secret-users.ts";
import type { Reporter } from "./status.ts";
import type { Target, TargetSecrets } from "./target.ts";

interface Settings {
  owner: Owner;
  supplier: SecretSupplier;
  secrets: TargetSecrets;
  target?: Target;
  reporter: Reporter;
  api: KubeClient;
  logins: Logins;
  records: { remove(uid: string): Promise<void> };
  log: Log;
}

/**
 * Removes the Secret and revokes the leases of a deleted resource. The work is remembered by its saved record and not
 * by a finalizer, so that neither an unreachable store nor a stopped operator holds up a deletion.
 */
export class DeletionCleanup {
  readonly #settings: Settings;
  readonly #since = systemClock.now();

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** Gives the time at which to go on, or undefined once all is done. */
  async proceed(): Promise<number | undefined> {
    try {
      return await this.#cleanUp();
    } catch (error) {
      logWarning(this.#settings.log, error, "deletion");
      throw error;
    }
  }

  async #cleanUp(): Promise<number | undefined> {
    const { owner, supplier, secrets, target, reporter, api, logins, records, log } = this.#settings;
    const orphaned = target !== undefined && !(await secrets.remove(target));
    const leased = !orphaned && supplier.snapshot.leasesEnd > systemClock.now();
    if (leased && target && (await isSecretInUse(api, { ...owner, name: target.name }, this.#since))) {
      // Revoking now would cut off running pods. Look again: soon at first, when they are probably just draining.
      return systemClock.now() + Math.min(60_000, 2000 + (systemClock.now() - this.#since) / 10);
    }
    const { shared, snapshot } = supplier;
    const revoked = !leased || !shared || (await shared.login.revokeLeases(snapshot.credentials));
    const tokenRevoked = shared && (await logins.leave(shared, owner.uid, orphaned ? supplier.snapshot.leasesEnd : 0));
    if (!revoked && !tokenRevoked) {
      const error = notRevoked(owner);
      logError(log, error, "warn");
      await reporter.warn(error);
    }
    await records.remove(owner.uid);
    log.info({ orphaned }, "cleared up after the deleted resource");
    return undefined;
  }
}

function notRevoked({ namespace, name }: Owner): MimirError {
  return new MimirError({
    code: "MIMIR_LEASE_NOT_REVOKED",
    place: `${namespace}/${name}`,
    reason:
      "The store does not let its role revoke the lease, which is no longer renewed and ends when its time is up.",
    remedy:
      'Give the role a policy with: path "sys/leases/revoke/PATH/*" { capabilities = ["update"] }' +
      " (for a child namespace, CHILD/sys/leases/revoke/PATH/*, with PATH from the mount down).",
  });
}
