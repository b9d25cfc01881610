import { systemClock as clock } from "../base/clock.ts";
import { MimirError } from "../base/errors.ts";
import { type Log, logError, logWarning } from "../base/log.ts";
import type { CrashGuard } from "../controller/crash-guard.ts";
import { credentialEnded, endOfCredentials } from "../controller/credential-end.ts";
import type { NamespaceQuota } from "../controller/namespace-quota.ts";
import { ReportedError } from "../controller/reported-error.ts";
import { SecretSnapshot } from "../controller/secret-snapshot.ts";
import { SecretSyncer } from "../controller/secret-syncer.ts";
import { asDefault, type Sources } from "../sources/source.ts";
import { reissueOlderThan, withCommonName } from "./certificates.ts";
import { identityKey, type Logins, type SharedLogin } from "./logins.ts";
import type { Owner, Spec } from "./resource.ts";
import type { DesiredSecret, SpecRules } from "./spec.ts";
import { type Approval, SpecCheck } from "./spec-check.ts";
import type { SecretRecord } from "./stored-records.ts";

type SupplierState = Pick<SecretRecord, "spec" | "loginId" | "stock">;

interface Settings extends SpecRules {
  owner: Owner;
  logins: Logins;
  guard?: CrashGuard;
  quota: NamespaceQuota;
  onProgress(): void;
  log: Log;
}

/** Supplies one MimirSecret's data: it follows the spec, and holds the login, the leases and the rendered keys. */
export class SecretSupplier {
  readonly #settings: Settings;
  #lastValidSpec?: Spec;
  #specError?: MimirError;
  #check?: SpecCheck;
  #syncer?: SecretSyncer;
  readonly snapshot: SecretSnapshot;
  shared?: SharedLogin;
  desired?: DesiredSecret;

  constructor({ spec, loginId, stock }: SupplierState, settings: Settings) {
    this.#settings = settings;
    this.#lastValidSpec = spec;
    this.snapshot = new SecretSnapshot(stock);
    this.shared = settings.logins.rejoin(loginId, settings.owner.uid);
  }

  get stored(): SupplierState {
    return { spec: this.#lastValidSpec, loginId: this.shared?.id, stock: this.snapshot.stored };
  }

  /** Changes whenever `stored` does. */
  get fingerprint(): string {
    return JSON.stringify([this.#lastValidSpec, this.shared?.id, this.snapshot.changes]);
  }

  /** Whether the snapshot has what `desired` asks for. */
  get rendered(): boolean {
    return this.#syncer?.rendered === true;
  }

  get busy(): boolean {
    return this.#syncer?.health === undefined || this.#syncer.cache.busy || this.#syncer.rendering;
  }

  get error(): MimirError | undefined {
    const health = this.#syncer?.health;
    const error = health?.error;
    if (health && endOfCredentials(health) <= clock.wallTime()) return credentialEnded(health.file, error);
    return this.#specError ?? (error && new ReportedError(error));
  }

  /** When `error` will change by itself, since a credential ends. */
  get errorChangesAt(): number {
    const left = this.#syncer?.health ? endOfCredentials(this.#syncer.health) - clock.wallTime() : Infinity;
    return left > 0 ? clock.now() + left : Infinity;
  }

  get specInForce(): Spec | undefined {
    return this.#lastValidSpec;
  }

  /**
   * While the spec is invalid, the last valid one stays in force, so that a typo does not let a credential expire.
   * It does too while the spec's templates wait to be compiled. Then this gives false, and must be called again after
   * the next `onProgress`. An error stands for a spec that could not even be held.
   */
  async follow(spec: Spec | MimirError): Promise<boolean> {
    const verdict = this.#verdictOn(spec);
    const before = this.#specError?.message;
    this.#specError = verdict && "error" in verdict ? verdict.error : undefined;
    if (this.#specError && this.#specError.message !== before) logError(this.#settings.log, this.#specError, "warn");
    if (verdict && "desired" in verdict) await this.#start(verdict);
    else if (!this.desired && this.#lastValidSpec) {
      const last = new SpecCheck(this.#lastValidSpec, this.#lastValidSpec, this.#settings).verdict;
      if (last && "desired" in last) await this.#start(last);
    }
    return verdict !== undefined;
  }

  /** Gives the time at which to call it again. */
  reissueCertificates(): number | undefined {
    return this.#syncer && this.desired && reissueOlderThan(this.desired.reissueAfter, this.#syncer.cache);
  }

  async stop(): Promise<void> {
    this.#check?.cancel();
    await this.#stopSyncer();
    this.#settings.quota.release(this.snapshot);
  }

  async #stopSyncer(): Promise<void> {
    await this.#syncer?.stop();
    this.#syncer = undefined;
  }

  /** Undefined while its templates wait to be compiled. */
  #verdictOn(spec: Spec | MimirError): SpecCheck["verdict"] {
    if (spec instanceof MimirError || !this.#check?.isOf(spec)) {
      this.#check?.cancel();
      this.#check = undefined;
    }
    if (spec instanceof MimirError) return { error: spec };
    this.#check ??= new SpecCheck(spec, this.#lastValidSpec, this.#settings);
    const { verdict } = this.#check;
    if (verdict) this.#check = undefined;
    return verdict;
  }

  async #start({ desired, seconds }: Approval): Promise<void> {
    const { owner, logins, guard, quota, onProgress, log } = this.#settings;
    await this.#stopSyncer();
    if (!this.shared || identityKey(this.shared.identity) !== identityKey(desired.identity)) {
      // Pods go on using the old login's leases until they have the new ones, so those are left to run out.
      const leaving = this.shared && logins.leave(this.shared, owner.uid, this.snapshot.leasesEnd);
      leaving?.catch((error: unknown) => logWarning(log, error, "login"));
      this.snapshot.forgetReplies();
      this.shared = logins.join(desired.identity, owner.uid);
    }
    const { snapshot, shared } = this;
    const sources = (stop: AbortSignal): Sources =>
      asDefault(withCommonName(shared.source(stop), `${owner.name}.${owner.namespace}.svc`));
    this.desired = desired;
    this.#lastValidSpec = desired.spec;
    const rendering = { ...desired.rendering, checked: async () => ({ keys: desired.keys, seconds }) };
    this.#syncer = new SecretSyncer({
      rendering,
      snapshot,
      sources,
      ownerId: owner.uid,
      guard,
      quota,
      onProgress,
      clock,
      log,
    });
  }
}
