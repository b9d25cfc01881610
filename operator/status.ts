import { isDeepStrictEqual } from "node:util";
import { systemClock } from "../base/clock.ts";
import type { MimirError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { LastingWarning } from "../controller/lasting-warning.ts";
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
  readonly #warning = new LastingWarning((error) => this.warn(error), systemClock);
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

  /** When `report` should be called again, to repeat a warning. */
  get dueAt(): number {
    return this.#warning.dueAt;
  }

  /** Writes nothing unless something has changed, or a warning is due again. */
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
    if (!error) this.#warning.clear();
    else if (condition.message === before?.message) this.#warning.resume(error.message);
    if (!isDeepStrictEqual(status, this.status) && !(await this.#patch(fields))) return this.#warning.clear();
    this.status = status;
    if (error) await this.#warning.raise(error);
    else if (before?.status === "False") await this.note("Recovered", condition.message);
  }

  /** False if the resource is gone. */
  #patch(status: object): Promise<boolean> {
    const { namespace, name, uid } = this.#owner;
    // With the uid, it cannot land on a later resource of the same name.
    const patch = this.#api.send("patch", `${mimirSecretPath(namespace, name)}/status`, { metadata: { uid }, status });
    return patch.then(() => true, onStatus([404, 409], false));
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
