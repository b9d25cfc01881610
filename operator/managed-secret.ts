import { systemClock } from "../base/clock.ts";
import { asMimirError, MimirError } from "../base/errors.ts";
import { type Log, logError, logWarning, taggedLog } from "../base/log.ts";
import type { CrashGuard } from "../controller/crash-guard.ts";
import type { NamespaceQuota } from "../controller/namespace-quota.ts";
import type { FileSet } from "../engine/files/file-set.ts";
import type { KubeClient } from "../kube/client.ts";
import type { EventRecorder } from "../kube/events.ts";
import type { Trigger, WorkQueue } from "../kube/work-queue.ts";
import { DeletionCleanup } from "./deletion-cleanup.ts";
import { HeldSpec } from "./held-spec.ts";
import type { Logins } from "./logins.ts";
import type { Records } from "./records.ts";
import type { MimirSecret, Owner, Spec } from "./resource.ts";
import type { Restarter } from "./restarter.ts";
import { Rollouts } from "./rollouts.ts";
import { SecretSupplier } from "./secret-supplier.ts";
import type { SpecRules } from "./spec.ts";
import { Reporter } from "./status.ts";
import type { SecretRecord } from "./stored-records.ts";
import { type Target, TargetSecrets } from "./target.ts";

export interface Services extends SpecRules {
  api: KubeClient;
  events: EventRecorder;
  logins: Logins;
  records: Records<SecretRecord>;
  restarter: Restarter;
  quota: NamespaceQuota;
  guard: CrashGuard;
  queue: WorkQueue;
  log: Log;
}

// How often a resource for which its namespace has no room looks again. That takes no request.
const RETRY_WITHOUT_ROOM = 30_000;

const EVENT_REASONS = { created: "Created", updated: "Updated", adopted: "Adopted", refilled: "Adopted" };

/** One MimirSecret: saves its supplier's data, writes the Secret, restarts the workloads, and reports the status. */
export class ManagedSecret {
  readonly #services: Services;
  readonly #supplier: SecretSupplier;
  readonly #secrets: TargetSecrets;
  readonly #rollouts: Rollouts;
  readonly #trigger: Trigger;
  readonly #log: Log;
  readonly owner: Owner;
  readonly reporter: Reporter;
  readonly #spec: HeldSpec;
  #deleting = false;
  #followedGeneration?: number;
  #target?: Target;
  #rolledOutRevision?: number;
  #savedFingerprint: string;
  /** A record that is too large stays so until it changes, and encoding it at each retry would hold up the thread. */
  #tooLarge?: { fingerprint: string; error: MimirError };
  /** What the Secret is known to hold. Absent when it has to be looked at. */
  #written?: { key: string; resourceVersion: string };
  /** The Secret's resourceVersion as the watch last gave it, since we last read it. Empty for a deletion. */
  #watchedVersion?: string;
  #everWritten: boolean;

  constructor(record: SecretRecord, services: Services, { saveAgain = false } = {}) {
    const { owner } = record;
    const { api, restarter } = services;
    const log = taggedLog(services.log, { resource: `${owner.namespace}/${owner.name}` });
    const onProgress = (): void => this.#trigger.run();
    this.#services = services;
    this.#log = log;
    this.owner = owner;
    this.reporter = new Reporter({ ...services, owner, log });
    this.#trigger = services.queue.add(owner.namespace, () => this.#reconcile());
    this.#supplier = new SecretSupplier(record, { ...services, owner, onProgress, log });
    this.#supplier.snapshot.onWarning = (warning) => void this.reporter.warn(warning);
    this.#spec = new HeldSpec({ ...services, owner, inForce: () => this.#supplier.specInForce });
    this.#secrets = new TargetSecrets(api, owner);
    this.#rollouts = new Rollouts({ owner, restarter, reporter: this.reporter, onProgress, log });
    this.#target = record.target;
    this.#rolledOutRevision = record.settled;
    this.#everWritten = record.target !== undefined && this.#supplier.snapshot.revision > 0;
    this.#savedFingerprint = saveAgain ? "" : this.#fingerprint();
  }

  observe(resource: MimirSecret): void {
    if (!this.#spec.observed) this.reporter.status = resource.status;
    this.#spec.observe(resource);
    this.#deleting = resource.metadata.deletionTimestamp !== undefined;
    this.#trigger.run();
  }

  /** `resourceVersion` is absent if the Secret is gone. */
  observeSecret(resourceVersion = ""): void {
    this.#watchedVersion = resourceVersion;
    this.#trigger.run();
  }

  async stop(): Promise<void> {
    await this.#trigger.cancel();
    this.#rollouts.stop();
    await this.#supplier.stop();
  }

  /** Saves the token and then the leases. It is called before the Secret is written, so that no lease in use is lost. */
  async save(): Promise<void> {
    const { logins, records } = this.#services;
    const { shared, snapshot } = this.#supplier;
    const fingerprint = this.#fingerprint();
    const worthSaving = fingerprint !== this.#savedFingerprint && (snapshot.revision > 0 || snapshot.leasesEnd > 0);
    const refusal = this.#tooLarge?.fingerprint === fingerprint ? this.#tooLarge.error : undefined;
    const { namespace, name, uid } = this.owner;
    const record: SecretRecord | false = worthSaving &&
      !refusal && {
        ...this.#supplier.stored,
        owner: { namespace, name, uid },
        target: this.#target && { name: this.#target.name, type: this.#target.type },
        settled: this.#rolledOutRevision,
      };
    if (shared) await logins.save(shared);
    if (refusal) throw refusal;
    if (!record) return;
    await records.save(this.owner.uid, record).catch((error: unknown) => {
      if (error instanceof MimirError && error.code === "MIMIR_LIMIT") this.#tooLarge = { fingerprint, error };
      throw error;
    });
    this.#savedFingerprint = fingerprint;
  }

  /** For a resource that is gone. Call `stop` first. */
  cleanup(): DeletionCleanup {
    const parts = { supplier: this.#supplier, secrets: this.#secrets, target: this.#target, reporter: this.reporter };
    return new DeletionCleanup({ ...this.#services, ...parts, owner: this.owner, log: this.#log });
  }

  #fingerprint(): string {
    return JSON.stringify([this.#supplier.fingerprint, this.#target, this.#rolledOutRevision]);
  }

  async #reconcile(): Promise<number | undefined> {
    // During a deletion the garbage collector is removing or orphaning the Secret, and a repair would undo its work.
    if (!this.#spec.observed || this.#deleting) return undefined;
    const spec = await this.#spec.get();
    const { generation } = this.#spec;
    const refused = spec instanceof MimirError;
    const followed = generation === this.#followedGeneration || (await this.#follow(spec));
    if (followed && !refused) this.#followedGeneration = generation;
    let [pendingRestarts, failure]: [string[], MimirError?] = [[]];
    try {
      pendingRestarts = await this.#deliver();
    } catch (error) {
      failure = asMimirError(error, "Secret");
      logError(this.#log, failure, "warn");
    }
    const reissueAt = failure ? undefined : this.#supplier.reissueCertificates();
    if (followed) await this.#report(generation, pendingRestarts, failure);
    if (failure) throw failure;
    const retryAt = refused ? systemClock.now() + RETRY_WITHOUT_ROOM : Infinity;
    // While there is nothing to report yet, a warning that is due stays so, and must not make this run without a pause.
    const repeatAt = Math.max(this.reporter.dueAt, systemClock.now() + 10_000);
    return Math.min(reissueAt ?? Infinity, retryAt, repeatAt, this.#supplier.errorChangesAt);
  }

  async #follow(spec: Spec | MimirError): Promise<boolean> {
    const followed = await this.#supplier.follow(spec);
    this.#spec.recount();
    return followed;
  }

  /** Gives the workloads that are still to be restarted. */
  async #deliver(): Promise<string[]> {
    const { snapshot, desired, rendered } = this.#supplier;
    const { current: files, revision } = snapshot;
    const workloads = desired?.spec.restart ?? [];
    // Until an edited spec has rendered, the last good data goes to the Secret that it was made for.
    const target = (rendered && desired?.target) || this.#target;
    this.#target ??= target;
    if (revision > 0 && (this.#rolledOutRevision === undefined || workloads.length === 0))
      this.#rolledOutRevision = revision;
    await this.save();
    if (!target || revision === 0) return [];
    await this.#write(target, files, revision);
    const pending = this.#rollouts.rollOut(this.#rolledOutRevision === revision ? [] : workloads, revision);
    if (pending.length === 0) this.#rolledOutRevision = revision;
    await this.save();
    return pending;
  }

  async #write(target: Target, files: FileSet, revision: number): Promise<void> {
    const key = JSON.stringify([target, revision]);
    const before = this.#written;
    if (before?.key === key && (this.#watchedVersion ?? before.resourceVersion) === before.resourceVersion) return;
    this.#written = this.#watchedVersion = undefined;
    const { outcome, resourceVersion } = await this.#secrets.write(target, files);
    if (this.#target && this.#target.name !== target.name) await this.#secrets.remove(this.#target);
    this.#target = target;
    this.#written = { key, resourceVersion };
    // The Secret held data that our record does not know of. The workloads have that data, so they must be restarted.
    if (outcome === "refilled" || (outcome === "updated" && !this.#everWritten)) this.#rolledOutRevision = 0;
    this.#everWritten = true;
    if (outcome === "unchanged") return;
    const reason = before?.key === key ? "Repaired" : EVENT_REASONS[outcome];
    await this.reporter.note(reason, `${reason} Secret ${target.name}.`);
  }

  async #report(generation: number | undefined, pendingRestarts: string[], failure?: MimirError): Promise<void> {
    const { snapshot, rendered, busy } = this.#supplier;
    const error = this.#supplier.error ?? failure;
    // Success is not claimed for data that is not in the Secret yet, nor while a failed request is being tried again.
    const delivered =
      rendered && this.#written?.key === JSON.stringify([this.#supplier.desired?.target, snapshot.revision]);
    if (!error && (!delivered || (busy && !this.reporter.ready))) return;
    const secretName = this.#everWritten ? this.#target?.name : undefined;
    await this.reporter
      .report({ generation, error, secretName, changedAt: secretName ? snapshot.revision : 0, pendingRestarts })
      .catch((cause: unknown) => {
        logWarning(this.#log, cause, "status");
        throw cause;
      });
  }
}
