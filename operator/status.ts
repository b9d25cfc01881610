import { isDeepStrictEqual } from "node:util";
import type { MimirError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import type { KubeClient } from "../kube/client.ts";
import { onStatus } from "../kube/errors.ts";
import { type EventRecorder, type KubernetesEvent, MOST_CHARACTERS, reasonOf, timestamp } from "../kube/events.ts";
import { API_VERSION, type Condition, KIND, mimirSecretPath, type Owner, type Status } from "./resource.ts";

export interface Report {
  generation?: number;
  error?: MimirError;
  secretName?: string;
  /** When the Secret's data last changed, or 0. */
  changedAt: number;
  pendingRestarts: string[];
}

interface Settings {
  api: KubeClient;
  events: EventRecorder;
  owner: Owner;
  log: Log;
}

/** Tells a resource's owner how it is doing: its status, and Events. */
export class Reporter {
  readonly #api: KubeClient;
  readonly #events: EventRecorder;
  readonly #owner: Owner;
  readonly #log: Log;
  status: Status | undefined;

  constructor({ api, events, owner, log }: Settings) {
    this.#api = api;
    this.#events = events;
    this.#owner = owner;
    this.#log = log;
  }

  get ready(): boolean {
    return this.status?.conditions?.[0]?.status === "True";
  }

  /** Writes nothing unless something has changed. */
  async report(report: Report): Promise<void> {
    const { generation, error, secretName, changedAt, pendingRestarts } = report;
    const [before] = this.status?.conditions ?? [];
    const condition = conditionOf(report, before);
    const fields = {
      observedGeneration: generation,
      conditions: [condition],
      secretName: secretName ?? null,
      lastChangeTime: changedAt > 0 ? timestamp(changedAt) : null,
      pendingRestarts: pendingRestarts.length > 0 ? pendingRestarts : null,
    };
    const status = Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== null));
    if (isDeepStrictEqual(status, this.status)) return;
    const { namespace, name, uid } = this.#owner;
    // With the uid, it cannot land on a later resource of the same name.
    const patch = this.#api.send("patch", `${mimirSecretPath(namespace, name)}/status`, {
      metadata: { uid },
      status: fields,
    });
    if (!(await patch.catch(onStatus([404, 409], false)))) return;
    this.status = status;
    if (error && condition.message !== before?.message) await this.warn(error);
    if (!error && before?.status === "False") await this.note("Recovered", condition.message);
  }

  note(reason: string, message: string): Promise<boolean> {
    this.#log.info({ reason }, message);
    return this.#event("Normal", reason, message);
  }

  warn({ code, message }: MimirError): Promise<boolean> {
    return this.#event("Warning", reasonOf(code), message);
  }

  #event(type: KubernetesEvent["type"], reason: string, message: string): Promise<boolean> {
    const about = { apiVersion: API_VERSION, kind: KIND, ...this.#owner };
    return this.#events.record({ about, type, reason, message });
  }
}

function conditionOf({ generation, error, secretName }: Report, before: Condition | undefined): Condition {
  const status = error ? "False" : "True";
  return {
    type: "Ready",
    status,
    reason: error ? reasonOf(error.code) : "Synced",
    message: error ? [...error.message].slice(0, 4 * MOST_CHARACTERS).join("") : `Secret ${secretName} is current.`,
    observedGeneration: generation,
    lastTransitionTime: before?.status === status ? before.lastTransitionTime : timestamp(Date.now()),
  };
}
