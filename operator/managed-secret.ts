import { asMimirError, type MimirError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { logError, taggedLog } from "../base/log.ts";
import type { KubeClient } from "../kube/client.ts";
import type { Trigger, WorkQueue } from "../kube/work-queue.ts";
import { DeletionCleanup } from "./deletion-cleanup.ts";
import type { Logins } from "./logins.ts";
import type { Records } from "./records.ts";
import type { MimirSecret, Owner } from "./resource.ts";
import type { Restarter } from "./restarter.ts";
import { Rollouts } from "./rollouts.ts";
import { type SavedSource, Source } from "./secret-supplier.ts";
import type { SpecRules } from "./spec.ts";
import { Reporter } from "./status.ts";
import { type Target, TargetSecrets } from "./target.ts";

export interface SecretRecord extends SavedSource {
  owner: Owner;
  /** The Secret that was last written, or was about to be. */
  target?: Target;
  /** The revision of the data that the workloads were last started with. */
  settled?: number;
}

export interface Services extends SpecRules {
  api: KubeClient;
  logins: Logins;
  records: Records<SecretRecord>;
  restarter: Restarter;
  queue: WorkQueue;
  log: Log;
}

/** One MimirSecret: carries what its source has into the record, the Secret, the workloads and the status. */
export class ManagedSecret {
  readonly #services: Services;
  readonly #source: Source;
  readonly #secrets: TargetSecrets;
  readonly #rollouts: Rollouts;
  readonly #trigger: Trigger;
  readonly #log: Log;
  readonly owner: Owner;
  readonly reporter: Reporter;
  #resource?: Pick<MimirSecret, "spec"> & { generation?: number; deleting: boolean };
  #followed?: number;
  #target?: Target;
  #settled?: number;
  #savedMark: string;
  /** What the Secret is known to hold. Absent when it has to be looked at. */
  #written?: { key: string; resourceVersion: string };
  /** The last word of the watch on the Secret since it was last looked at; empty for a deletion. */
  #sighted?: string;
  #everWritten: boolean;

  constructor(record: SecretRecord, services: Services) {
    const { owner } = record;
    const { api, restarter } = services;
    const log = taggedLog(services.log, { resource: `${owner.namespace}/${owner.name}` });
    const onProgress = (): void => this.#trigger.run();
    this.#services = services;
    this.#log = log;
    this.owner = owner;
    this.reporter = new Reporter(api, owner, log);
    this.#trigger = services.queue.add(() => this.#reconcile());
    this.#source = new Source(record, { ...services, owner, onProgress, log });
    this.#secrets = new TargetSecrets(api, owner);
    this.#rollouts = new Rollouts({ owner, restarter, reporter: this.reporter, onProgress, log });
    this.#target = record.target;
    this.#settled = record.settled;
    this.#everWritten = record.target !== undefined;
    this.#savedMark = this.#mark();
  }

  observe({ metadata, spec, status }: MimirSecret): void {
    if (!this.#resource) this.reporter.status = status;
    this.#resource = { spec, generation: metadata.generation, deleting: metadata.deletionTimestamp !== undefined };
    this.#trigger.run();
  }

  /** `resourceVersion` is absent if the Secret is gone. */
  observeSecret(resourceVersion = ""): void {
    this.#sighted = resourceVersion;
    this.#trigger.run();
  }

  async stop(): Promise<void> {
    await this.#trigger.cancel();
    this.#rollouts.stop();
    await this.#source.stop();
  }

  /** A lease is on record before an app can see it, and its token before the lease. */
  async save(): Promise<void> {
    const { logins, records } = this.#services;
    const { shared, stock } = this.#source;
    const mark = this.#mark();
    const worthSaving = mark !== this.#savedMark && (stock.revision > 0 || stock.leasesEnd > 0);
    const record = worthSaving && {
      ...this.#source.saved,
      owner: this.owner,
      target: this.#target,
      settled: this.#settled,
    };
    if (shared) await logins.save(shared);
    if (!record) return;
    await records.save(this.owner.uid, record);
    this.#savedMark = mark;
  }

  /** For a resource that is gone. Call `stop` first. */
  departure(): DeletionCleanup {
    const parts = { source: this.#source, secrets: this.#secrets, target: this.#target, reporter: this.reporter };
    return new DeletionCleanup({ ...this.#services, ...parts, owner: this.owner, log: this.#log });
  }

  #mark(): string {
    return JSON.stringify([this.#source.mark, this.#target, this.#settled]);
  }

  async #reconcile(): Promise<number | undefined> {
    if (!this.#resource) return undefined;
    const { spec, generation, deleting } = this.#resource;
    // The garbage collector is removing or orphaning the Secret, and a repair would undo its work.
    if (deleting) return undefined;
    if (generation !== this.#followed) await this.#source.follow(spec);
    this.#followed = generation;
    let [pendingRestarts, failure]: [string[], MimirError?] = [[]];
    try {
      pendingRestarts = await this.#deliver();
    } catch (error) {
      failure = asMimirError(error, "Secret");
      logError(this.#log, failure, "warn");
    }
    const reissueAt = failure ? undefined : this.#source.reissueCertificates();
    await this.#report(generation, pendingRestarts, failure);
    if (failure) throw failure;
    return reissueAt;
  }

  /** Gives the workloads that are still to be restarted. */
  async #deliver(): Promise<string[]> {
    const { stock, wish, rendered } = this.#source;
    const { current: files, revision } = stock;
    const workloads = wish?.spec.restart ?? [];
    // Until an edited spec has rendered, the last good data goes to the Secret that it was made for.
    const target = (rendered && wish?.target) || this.#target;
    this.#target ??= target;
    if (revision > 0 && (this.#settled === undefined || workloads.length === 0)) this.#settled = revision;
    await this.save();
    if (!target || revision === 0) return [];
    await this.#write(target, files, revision);
    const pending = this.#rollouts.pursue(this.#settled === revision ? [] : workloads, revision);
    if (pending.length === 0) this.#settled = revision;
    await this.save();
    return pending;
  }

  async #write(target: Target, files: Source["stock"]["current"], revision: number): Promise<void> {
    const key = JSON.stringify([target, revision]);
    const before = this.#written;
    if (before?.key === key && (this.#sighted ?? before.resourceVersion) === before.resourceVersion) return;
    this.#written = this.#sighted = undefined;
    const { outcome, resourceVersion } = await this.#secrets.write(target, files);
    if (this.#target && this.#target.name !== target.name) await this.#secrets.remove(this.#target);
    this.#target = target;
    this.#written = { key, resourceVersion };
    // The record was lost, so the workloads have whatever the Secret held.
    if (outcome === "updated" && !this.#everWritten) this.#settled = 0;
    this.#everWritten = true;
    if (outcome === "unchanged") return;
    const reason = before?.key === key ? "Repaired" : outcome === "created" ? "Created" : "Updated";
    await this.reporter.note(reason, `${reason} Secret ${target.name}.`);
  }

  async #report(generation: number | undefined, pendingRestarts: string[], failure?: MimirError): Promise<void> {
    const { stock, rendered, busy } = this.#source;
    const error = this.#source.error ?? failure;
    // Success is not claimed for data that is not in the Secret yet, nor while a failed request is being tried again.
    const delivered = rendered && this.#written?.key === JSON.stringify([this.#source.wish?.target, stock.revision]);
    if (!error && (!delivered || (busy && !this.reporter.ready))) return;
    const secretName = this.#everWritten ? this.#target?.name : undefined;
    await this.reporter
      .report({ generation, error, secretName, changedAt: secretName ? stock.revision : 0, pendingRestarts })
      .catch((cause: unknown) => {
        logError(this.#log, asMimirError(cause, "status"), "warn");
        throw cause;
      });
  }
}
