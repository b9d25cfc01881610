import { Alarm } from "../base/alarm.ts";
import type { Clock } from "../base/clock.ts";
import { asMimirError, MimirError } from "../base/errors.ts";
import { type Log, logError, taggedLog } from "../base/log.ts";
import { Semaphore } from "../base/semaphore.ts";
import type { CrashGuard } from "../controller/crash-guard.ts";
import { LastingWarning } from "../controller/lasting-warning.ts";
import type { NamespaceQuota } from "../controller/namespace-quota.ts";
import { isOverrun, pauseAfter } from "../controller/render/budget.ts";
import { ReportedError } from "../controller/reported-error.ts";
import { SecretSnapshot } from "../controller/secret-snapshot.ts";
import type { Stores } from "../controller/stores.ts";
import { openSession, type VaultSession } from "../controller/vault-session.ts";
import type { TokenRequest } from "../kube/account-token.ts";
import { asDefault, type Sources } from "../sources/source.ts";
import { type MountSpec, type PodName, type PodTokens, suppliedToken } from "./attributes.ts";
import { ClassCheck } from "./class-check.ts";
import { asksTheSame, ClassSync, type MountedFile } from "./class-sync.ts";
import type { VolumeRecords } from "./records.ts";
import { loadMountSpec, storeMountSpec, type VolumeRecord } from "./stored-record.ts";
import { VolumeAlerts } from "./volume-alerts.ts";

export interface VolumeSettings {
  stores: Stores;
  records: VolumeRecords;
  /** For a pod whose token the driver does not supply. */
  requestToken(request: TokenRequest): Promise<string>;
  /** Shows a fault in the pod's events. False if that failed. */
  warn(pod: PodName, error: MimirError): Promise<boolean>;
  guard?: CrashGuard;
  quota: NamespaceQuota;
  clock: Clock;
  log: Log;
}

// Less than the minute that the driver allows. After it the mount fails, the reads go on, and the kubelet asks again.
const MOUNT_TIMEOUT = 30_000;
// An edit that has failed is tried again, since the fault may be the store's: after its refreshInterval, or at most this.
const RETRY_EDIT = 60_000;
// After a restart, how long the first poll waits for secrets that have changed meanwhile to be rendered.
const WAKE_TIMEOUT = 5000;

/** One volume of one pod: its login, its leases and its files, from the first mount until the pod has ended. */
export class Volume {
  readonly #settings: VolumeSettings;
  readonly #session: VaultSession;
  /** Wakes the mount that waits for its first files. Mounts run one at a time, so at most one does. */
  readonly #mountAlarm: Alarm;
  readonly id: string;
  readonly log: Log;
  #snapshot: SecretSnapshot;
  #sync?: ClassSync;
  /** Of the class as the latest mount gave it. */
  #check?: ClassCheck;
  #failedEdit?: { spec: MountSpec; issued: SecretSnapshot; error: unknown; retryAt: number };
  readonly #alerts: VolumeAlerts;
  /** One for a class that is not applied, and one for what `#alerts` finds. */
  readonly #warnings: Record<"standIn" | "alert", LastingWarning>;
  #asleep = false;
  #mountFailed = false;
  #superseded?: true;
  #tokens: PodTokens = new Map();
  /** The parts of the record, or what stands for them, as they were last saved. */
  #saved: unknown[] = [];
  readonly #oneAtATime = new Semaphore(1);
  #stopped = false;
  spec: MountSpec;
  /** Known from the first poll that this process gets. */
  targetPath?: string;

  constructor(id: string, { order, session, stock, superseded, served }: VolumeRecord, settings: VolumeSettings) {
    const spec = loadMountSpec(order);
    const { identity, pod } = spec;
    const { stores, requestToken, clock } = settings;
    const { audience } = identity.auth;
    const serviceAccountToken = async (): Promise<string> =>
      suppliedToken(this.#tokens, audience, clock.wallTime()) ??
      requestToken({ account: identity.account, audience, pod });
    this.id = id;
    this.#superseded = superseded;
    this.#settings = settings;
    this.#mountAlarm = new Alarm(clock);
    this.spec = spec;
    this.log = taggedLog(settings.log, { pod: `${pod.namespace}/${pod.name}` });
    this.#session = openSession(identity, { stores, serviceAccountToken, stored: session, clock, log: this.log });
    this.#snapshot = new SecretSnapshot(stock);
    this.#alerts = new VolumeAlerts({ served, hasFiles: this.#snapshot.revision > 0 }, clock);
    const warn = (error: MimirError): Promise<boolean> => {
      logError(this.log, error, "warn");
      return settings.warn(pod, error);
    };
    this.#warnings = { standIn: new LastingWarning(warn, clock), alert: new LastingWarning(warn, clock) };
  }

  get failing(): boolean {
    const { standIn, alert } = this.#warnings;
    return this.#mountFailed || standIn.active || alert.active || this.#sync?.health?.error !== undefined;
  }

  /** When its files last changed, or 0 if it has had none. */
  get revision(): number {
    return this.#snapshot.revision;
  }

  /** Whether it has files that the pod may be given. */
  get inService(): boolean {
    return !this.#stopped && !this.#superseded && this.#sync?.rendered === true;
  }

  /** Keeps the leases and replies of an earlier process current. It renders nothing, since the pod may be gone. */
  resume(): void {
    const check = new ClassCheck(this.spec, this.#settings, () => this.#mountAlarm.ringBy(0));
    this.#asleep = true;
    this.#sync = this.#startSync(this.spec, check, this.#snapshot);
  }

  /** Lets a volume that was resumed render again. */
  async wake(): Promise<void> {
    const sync = this.#sync;
    if (!this.#asleep || !sync) return;
    this.#asleep = false;
    sync.check.start();
    const deadline = this.#settings.clock.now() + WAKE_TIMEOUT;
    const isCurrent = (): boolean => sync.check.ended && !sync.rendering;
    // What is not ready by then is the mount's to wait for, or to report.
    await this.#oneAtATime.run(() => this.#waitUntil(isCurrent, deadline)).catch(() => {});
  }

  /** Tells the pod if its rotation keeps failing, or a credential in its files has ended. */
  alert(): void {
    const { standIn, alert } = this.#warnings;
    const problem = this.#superseded ? undefined : this.#alerts.problem(this.#sync?.health);
    if (!problem) alert.clear();
    // A mount has told of an overrun already.
    else if (!standIn.active || !isOverrun(problem)) void alert.raise(problem);
  }

  notePoll(targetPath: string, tokens: PodTokens): void {
    this.targetPath = targetPath;
    this.#tokens = tokens;
  }

  /** It counts as failing until a mount succeeds. */
  noteFailedMount(): void {
    this.#mountFailed = true;
  }

  /** Gives the files. Only the first mount of a spec waits for the store, since they are kept current between mounts. */
  mount(spec: MountSpec): Promise<MountedFile[]> {
    const deadline = this.#settings.clock.now() + MOUNT_TIMEOUT;
    return this.#oneAtATime.run(async () => {
      await this.#follow(spec, deadline);
      await this.#waitForFiles(this.#sync, deadline);
      const error = this.#sync?.health?.error;
      // The driver gets the last good files, and so sees no failure.
      if (error && isOverrun(error) && !this.#superseded) return this.standIn(new ReportedError(error));
      if (this.#warnings.standIn.active) this.log.info({}, "the class is applied again");
      this.#warnings.standIn.clear();
      this.#superseded = undefined;
      this.#mountFailed = false;
      return this.#files();
    });
  }

  /** Gives its files in place of those of a class that does not work, and reports `error`. It must be `inService`. */
  standIn(error: MimirError): MountedFile[] {
    void this.#warnings.standIn.raise(error);
    return this.#files();
  }

  /** For when the class has moved to another role or store. */
  supersede(): void {
    this.#superseded = true;
    this.#warnings.standIn.clear();
    this.#mountFailed = false;
    this.#saveAndWakeMount();
  }

  /** Leaves the leases to the next process. */
  async stop(): Promise<void> {
    this.#stopped = true;
    for (const check of [this.#check, this.#sync?.check]) check?.cancel();
    this.#mountAlarm.ringBy(0);
    await this.#oneAtATime.run(async () => this.#sync?.stop());
    this.#settings.quota.release(this.#snapshot);
    this.#saveAndWakeMount();
  }

  async revoke(): Promise<void> {
    await this.stop();
    await this.#session.login.revoke([...this.#snapshot.credentials, ...(this.#failedEdit?.issued.credentials ?? [])]);
  }

  #files(): MountedFile[] {
    const sync = this.#sync as ClassSync;
    this.#alerts.noteServed(sync.cache, sync.snapshot.state.outputs);
    // A lease is saved before the pod can see it, or a restarted provider would issue a second one.
    this.#save();
    return sync.files;
  }

  /** Starts syncing `spec`. After an edit of the SecretProviderClass, paths that it still names keep their leases. */
  async #follow(spec: MountSpec, deadline: number): Promise<void> {
    if (this.#stopped) return;
    const check = this.#checkOf(spec);
    // After a restart, the version in use may not have been read yet either.
    await this.#waitUntil(() => check.ended && this.#sync?.check.ended !== false, deadline);
    if (!check.objects) throw check.error;
    if (this.#sync && asksTheSame(spec, this.spec)) return;
    const proven = this.#sync?.rendered ? await this.#tryEdit(spec, check, deadline) : undefined;
    await this.#sync?.stop();
    if (this.#sync?.check !== check) this.#sync?.check.cancel();
    if (proven) this.#settings.quota.release(this.#snapshot);
    this.#sync = proven ?? this.#startSync(spec, check, this.#snapshot);
    this.#snapshot = this.#sync.snapshot;
    this.spec = spec;
  }

  #checkOf(spec: MountSpec): ClassCheck {
    const inUse = this.#sync?.check;
    const known = [inUse, this.#check].find((check) => check?.text === spec.objects);
    if (this.#check !== known && this.#check !== inUse) this.#check?.cancel();
    this.#check = known ?? new ClassCheck(spec, this.#settings, () => this.#mountAlarm.ringBy(0));
    this.#check.start();
    return this.#check;
  }

  /** Renders an edit on a copy of the snapshot, so that the files in use stay current unless the edit works. */
  async #tryEdit(spec: MountSpec, check: ClassCheck, deadline: number): Promise<ClassSync> {
    const { quota, clock } = this.#settings;
    const failed = this.#failedEdit;
    if (failed && asksTheSame(spec, failed.spec) && clock.now() < failed.retryAt) throw failed.error;
    // What a failed edit had issued serves the next attempt, or each would make another account.
    const copy = this.#snapshot.copy(failed?.issued);
    const refusal = quota.claim(spec.pod.namespace, copy, quota.heldBy(this.#snapshot));
    if (refusal) throw refusal;
    const sync = this.#startSync(spec, check, copy);
    try {
      await this.#waitForFiles(sync, deadline);
      this.#failedEdit = undefined;
      return sync;
    } catch (error) {
      await sync.stop();
      quota.release(copy);
      const overrun = error instanceof MimirError && isOverrun(error);
      const pause = overrun ? pauseAfter(error) : Math.min(spec.interval ?? Infinity, RETRY_EDIT);
      // Only what must not be asked for twice is kept, since no budget counts the replies of a sync that has stopped.
      this.#failedEdit = {
        spec,
        issued: new SecretSnapshot().copy(sync.snapshot),
        error,
        retryAt: clock.now() + pause,
      };
      throw error;
    }
  }

  #startSync(spec: MountSpec, check: ClassCheck, snapshot: SecretSnapshot): ClassSync {
    const { guard, quota, clock } = this.#settings;
    const sources = (stop: AbortSignal): Sources => asDefault(this.#session.source(stop));
    const onProgress = (): void => this.#saveAndWakeMount();
    return new ClassSync({
      spec,
      check,
      snapshot,
      sources,
      ownerId: this.id,
      guard,
      quota,
      onProgress,
      clock,
      log: this.log,
    });
  }

  async #waitForFiles(sync: ClassSync | undefined, deadline: number): Promise<void> {
    await this.#waitUntil(() => sync?.rendered || sync?.health?.error, deadline, sync);
    if (!sync?.rendered && sync?.health?.error) throw new ReportedError(sync.health.error);
  }

  /** `sync` is absent while the wait is for the class to be read. */
  async #waitUntil(done: () => unknown, deadline: number, sync?: ClassSync): Promise<void> {
    while (this.#stopped || !done()) {
      if (this.#stopped) throw this.#notReadyError();
      if (this.#settings.clock.now() >= deadline)
        throw sync?.rendering === false ? this.#notReadyError() : stillQueued();
      await this.#mountAlarm.sleepUntil(deadline);
    }
  }

  #notReadyError(): MimirError {
    return new MimirError({
      code: "MIMIR_STORE_UNAVAILABLE",
      place: this.spec.identity.address,
      reason: this.#stopped ? "The provider has stopped serving this volume." : "The store has not answered yet.",
      remedy: "The kubelet tries again. If this lasts, check the way from the provider to the store.",
    });
  }

  #saveAndWakeMount(): void {
    try {
      if (this.#sync?.health) this.#alerts.update(this.#sync.cache, this.#sync.health);
      if (this.#sync) this.#save();
    } catch (error) {
      logError(this.log, asMimirError(error, "state"));
    }
    this.#mountAlarm.ringBy(0);
  }

  #save(): void {
    const session = this.#session.login.stored;
    const parts = [this.spec, session, this.#snapshot.changes, this.#superseded, this.#alerts.served];
    if (parts.every((part, index) => part === this.#saved[index])) return;
    const order = storeMountSpec(this.spec);
    this.#settings.records.save(this.id, {
      order,
      session,
      stock: this.#snapshot.stored,
      superseded: this.#superseded,
      served: this.#alerts.served,
    });
    this.#saved = parts;
  }
}

function stillQueued(): MimirError {
  return new MimirError({
    code: "MIMIR_RENDER_PENDING",
    place: "objects",
    reason: "It has not been rendered yet: costly volumes of one namespace are rendered one at a time.",
    remedy: "The kubelet tries again. If this lasts, make the namespace's templates cheaper.",
  });
}
