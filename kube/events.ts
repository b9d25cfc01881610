import { systemClock } from "../base/clock.ts";
import { asMimirError, type ErrorCode } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { type KubeClient, type Metadata, pathOf } from "./client.ts";

export interface KubernetesEvent {
  about: Pick<Metadata, "namespace" | "name" | "uid"> & { apiVersion: string; kind: string };
  type: "Normal" | "Warning";
  reason: string;
  message: string;
}

/** The API server limits an Event's message to about this length. */
export const MOST_CHARACTERS = 1000;

export const timestamp = (time: number): string => new Date(time).toISOString().replace(/\.\d+/, "");

/** MIMIR_KEY_MISSING as KeyMissing. */
export const reasonOf = (code: ErrorCode): string =>
  code
    .slice("MIMIR".length)
    .toLowerCase()
    .replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());

// Each namespace may have this many Events of a type at once, and then one in each interval.
const BURST = 100;
const INTERVAL = 2000;

/** Writes Events, at a limited rate for each namespace. Normal ones do not use up the allowance for warnings. */
export class EventRecorder {
  readonly #api: KubeClient;
  readonly #component: string;
  readonly #log: Log;
  /** By type and namespace, when the whole burst is allowed again. */
  readonly #restoredAt = new Map<string, number>();

  constructor(api: KubeClient, component: string, log: Log) {
    this.#api = api;
    this.#component = component;
    this.#log = log;
  }

  /** Never rejects. False if the Event was not written, so that a caller whose problem lasts can try again later. */
  async record({ about, type, reason, message }: KubernetesEvent): Promise<boolean> {
    if (!this.#allows(`${type} ${about.namespace}`)) return false;
    const now = timestamp(Date.now());
    const body = {
      metadata: { generateName: `${about.name.slice(0, 50).replace(/[.-]+$/, "")}-` },
      involvedObject: about,
      source: { component: this.#component },
      type,
      reason,
      message: message.slice(0, MOST_CHARACTERS),
      count: 1,
      firstTimestamp: now,
      lastTimestamp: now,
    };
    try {
      await this.#api.send("create", pathOf("api/v1", "events", about.namespace), body);
      return true;
    } catch (error) {
      this.#log.debug({}, asMimirError(error, "event").message);
      return false;
    }
  }

  #allows(key: string): boolean {
    const now = systemClock.now();
    for (const [other, time] of this.#restoredAt) if (time <= now) this.#restoredAt.delete(other);
    const restoredAt = (this.#restoredAt.get(key) ?? now) + INTERVAL;
    if (restoredAt > now + BURST * INTERVAL) return false;
    this.#restoredAt.set(key, restoredAt);
    return true;
  }
}
