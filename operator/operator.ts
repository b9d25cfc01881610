import { systemClock } from "../base/clock.ts";
import { type Log, logWarning } from "../base/log.ts";
import { retryUntilStopped } from "../base/retry.ts";
import { whenAborted } from "../base/signals.ts";
import { CrashGuard } from "../controller/crash-guard.ts";
import { NamespaceQuota } from "../controller/namespace-quota.ts";
import type { KubeClient, Resource } from "../kube/client.ts";
import { EventRecorder } from "../kube/events.ts";
import { FairClient } from "../kube/fair-client.ts";
import { Watcher } from "../kube/watch.ts";
import { type Trigger, WorkQueue } from "../kube/work-queue.ts";
import { Logins } from "./logins.ts";
import { ManagedSecret, type Services } from "./managed-secret.ts";
import { Records } from "./records.ts";
import { MANAGED_LABEL, type MimirSecret, mimirSecretPath, secretPath } from "./resource.ts";
import { Restarter } from "./restarter.ts";
import type { SpecRules } from "./spec.ts";
import type { LoginRecord, SecretRecord } from "./stored-records.ts";
import { loadOwnState } from "./takeover.ts";

export interface OperatorSettings extends SpecRules {
  api: KubeClient;
  /** Where the state is kept. */
  namespace: string;
  /** Absent for all. */
  watchNamespace?: string[];
  restartSpacing: number;
  /** In bytes. By default, the container's. */
  memoryLimit?: number;
  /** Where it marks work in progress. It must outlast a crash. */
  scratchDir?: string;
  log: Log;
}

// How many resources are reconciled at a time, in all and of each namespace. They wait for the API server, not the store.
const RECONCILIATIONS = { total: 16, each: 4 };
// Clean-ups after a deletion do wait for the store, so they have a queue of their own.
const CLEANUPS = { total: 16, each: 4 };

/** One term as the leader: takes over the saved state, follows the cluster, and hands the state on. */
export class Operator {
  readonly #settings: OperatorSettings;
  readonly #services: Services;
  readonly #loginRecords: Records<LoginRecord>;
  readonly #managed = new Map<string, ManagedSecret>();
  /** Which resource owns each Secret, by the Secret's uid. */
  readonly #owners = new Map<string, string>();
  readonly #cleanupQueue = new WorkQueue(CLEANUPS);
  readonly #cleanups = new Set<Trigger>();

  constructor(settings: OperatorSettings) {
    const { namespace, restartSpacing, log } = settings;
    const api = new FairClient(settings.api.connection);
    this.#settings = settings;
    this.#loginRecords = new Records(api, namespace, "login");
    this.#services = {
      ...settings,
      api,
      events: new EventRecorder(api, "mimir-operator", log),
      logins: new Logins({ ...settings, api, records: this.#loginRecords }),
      records: new Records(api, namespace, "secret"),
      restarter: new Restarter(api, restartSpacing, systemClock),
      quota: new NamespaceQuota(settings.memoryLimit),
      guard: new CrashGuard(settings.scratchDir),
      queue: new WorkQueue(RECONCILIATIONS),
    };
  }

  get resources(): ManagedSecret[] {
    return [...this.#managed.values()];
  }

  /** Ends once `stop` has come and nothing of it is writing any more. */
  async run(stop: AbortSignal): Promise<void> {
    const { watchNamespace, log } = this.#settings;
    const unseen = await this.#resume(stop);
    for (const namespace of new Set(watchNamespace ?? [undefined])) {
      // Side by side, so that a namespace that may not be listed holds up no other.
      void this.#watch(namespace, unseen, stop);
    }
    await whenAborted(stop);
    await Promise.all([
      ...this.resources.map((each) => each.stop()),
      ...[...this.#cleanups].map((each) => each.cancel()),
    ]);
    log.info({}, "stopped leading");
  }

  /** Saves the replies that arrived while it was stopping. Only a process that is still the leader may call it. */
  async handOver(): Promise<void> {
    await Promise.all(
      this.resources.map((managed) =>
        managed.save().catch((error: unknown) => logWarning(this.#settings.log, error, "state")),
      ),
    );
  }

  /** Loads the records. Gives their resources by uid: any that the cluster's list then lacks was deleted meanwhile. */
  async #resume(stop: AbortSignal): Promise<Map<string, ManagedSecret>> {
    const { logins, log } = this.#services;
    const unseen = new Map<string, ManagedSecret>();
    const load = async (): Promise<void> => {
      const saved = await loadOwnState({ ...this.#services, loginRecords: this.#loginRecords });
      logins.resume(saved.logins);
      for (const { content, isMarked } of saved.secrets)
        unseen.set(content.owner.uid, new ManagedSecret(content, this.#services, { saveAgain: !isMarked }));
    };
    if (await retryUntilStopped(load, log, stop))
      logins.forgetUnused().catch((error: unknown) => logWarning(this.#settings.log, error, "state"));
    return unseen;
  }

  async #watch(namespace: string | undefined, unseen: Map<string, ManagedSecret>, stop: AbortSignal): Promise<void> {
    const { api, log } = this.#settings;
    const secrets = {
      path: secretPath(namespace),
      query: { labelSelector: `${MANAGED_LABEL}=true` },
      onChange: (secret: Resource) => this.#secretChanged(secret),
      onGone: (uid: string) => this.#secretGone(uid),
    };
    const resources = {
      path: mimirSecretPath(namespace),
      onChange: (resource: MimirSecret) => {
        if (stop.aborted) return;
        const { namespace, name, uid } = resource.metadata;
        const fresh: SecretRecord = { owner: { namespace, name, uid } };
        const managed = this.#managed.get(uid) ?? unseen.get(uid) ?? new ManagedSecret(fresh, this.#services);
        unseen.delete(uid);
        this.#managed.set(uid, managed);
        managed.observe(resource);
      },
      onGone: (uid: string) => this.#cleanUpAfter(this.#managed.get(uid), stop),
    };
    await new Watcher(api, secrets, log).start(stop);
    await new Watcher(api, resources, log).start(stop);
    for (const [uid, managed] of unseen) {
      if (namespace !== undefined && managed.owner.namespace !== namespace) continue;
      unseen.delete(uid);
      this.#cleanUpAfter(managed, stop);
    }
  }

  #secretChanged({ metadata: { namespace, uid, resourceVersion, ownerReferences = [] } }: Resource): void {
    const [named, known] = [ownerReferences.find(({ controller }) => controller)?.uid, this.#owners.get(uid)];
    // A restore over the Secret may strip its owner reference, or put back one with the uid from the backup.
    const owner = named && this.#managed.has(named) ? named : (known ?? named);
    // Anybody can write any uid into a reference, but none reaches across namespaces.
    if (owner === undefined || (this.#managed.get(owner)?.owner.namespace ?? namespace) !== namespace) return;
    this.#owners.set(uid, owner);
    this.#managed.get(owner)?.observeSecret(resourceVersion);
  }

  #secretGone(uid: string): void {
    this.#managed.get(this.#owners.get(uid) ?? "")?.observeSecret();
    this.#owners.delete(uid);
  }

  #cleanUpAfter(managed: ManagedSecret | undefined, stop: AbortSignal): void {
    if (!managed || stop.aborted) return;
    this.#managed.delete(managed.owner.uid);
    const cleanup = managed.stop().then(() => managed.cleanup());
    const trigger = this.#cleanupQueue.add(managed.owner.namespace, async () => {
      const next = await (await cleanup).proceed();
      if (next !== undefined) return next;
      this.#cleanups.delete(trigger);
      this.#services.quota.release(managed.owner.uid);
      return undefined;
    });
    this.#cleanups.add(trigger);
    trigger.run();
  }
}
