import { pathOf, type Resource } from "../../kube/client.ts";
import { type Result, unlessRefused } from "./check.ts";
import type { Cluster } from "./cluster.ts";
import { scopeOf } from "./live-objects.ts";
import { ageOf, cut } from "./reported.ts";

export interface WarningEvent {
  reason: string;
  message: string;
  /** The container that it is about, if any. */
  container?: string;
  /** Who reported it, such as `kubelet`. */
  source?: string;
  /** Milliseconds since it last happened. */
  age: number;
}

interface StoredEvent extends Resource {
  involvedObject: { uid?: string; fieldPath?: string };
  reason?: string;
  message?: string;
  source?: { component?: string };
  lastTimestamp?: string;
  eventTime?: string;
  series?: { lastObservedTime?: string };
}

export const PROVIDER = "mimir-csi";

/** Whether it may still be happening. The provider repeats an Event every thirty minutes, and others within five. */
export const isRecent = ({ age, source }: WarningEvent): boolean => age < (source === PROVIDER ? 33 : 11) * 60_000;

const MOST_PER_OBJECT = 30;
const MOST_CHARACTERS = 4096;

export interface Warnings {
  /** Newest first. */
  about(object: Resource): WarningEvent[];
  /** Says why they could not be read, or is empty. */
  gaps: Result[];
}

/** The Warning Events of a namespace, or of all. Each list is read once, when a check first needs it. */
export class EventLog {
  readonly #cluster: Cluster;
  readonly #lists = new Map<string | undefined, Promise<Warnings>>();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  in(namespace: string | undefined): Promise<Warnings> {
    const list = this.#lists.get(namespace) ?? this.#read(namespace);
    this.#lists.set(namespace, list);
    return list;
  }

  async #read(namespace: string | undefined): Promise<Warnings> {
    const byUid = new Map<string | undefined, WarningEvent[]>();
    const visit = (stored: StoredEvent): void => {
      const events = [...(byUid.get(stored.involvedObject.uid) ?? []), warningOf(stored)];
      byUid.set(stored.involvedObject.uid, events.sort((a, b) => a.age - b.age).slice(0, MOST_PER_OBJECT));
    };
    const [path, label] = [pathOf("api/v1", "events", namespace), `list events ${scopeOf(namespace)}`];
    const gaps: Result[] = [];
    await unlessRefused(this.#cluster.list(path, { fieldSelector: "type=Warning" }, visit, label), gaps);
    return { about: ({ metadata }) => byUid.get(metadata.uid) ?? [], gaps };
  }
}

function warningOf(event: StoredEvent): WarningEvent {
  const { series, lastTimestamp, eventTime, metadata } = event;
  return {
    reason: event.reason ?? "",
    message: cut(event.message ?? "", MOST_CHARACTERS),
    container: /^spec\.\w+\{(.*)\}$/.exec(event.involvedObject.fieldPath ?? "")?.[1],
    source: event.source?.component,
    age: ageOf(series?.lastObservedTime ?? lastTimestamp ?? eventTime ?? metadata.creationTimestamp),
  };
}
