import type { Log } from "../base/log.ts";
import { pause, retryUntilStopped } from "../base/retry.ts";
import type { KubeClient, Resource } from "./client.ts";
import { KubernetesError } from "./errors.ts";

export interface WatchOptions<Item> {
  path: string;
  query?: Record<string, string>;
  onChange(item: Item): void;
  /** `last` is the object's final state. It is absent if the watch missed the deletion and a later list revealed it. */
  onGone(uid: string, last?: Item): void;
}

// The API server is asked to end each watch after this long. One still open 30 s later is on a dead connection.
const WATCH_SECONDS = 300;
const WATCH_TIMEOUT = (WATCH_SECONDS + 30) * 1000;

const BETWEEN_WATCHES = 1000;

/** Lists and then watches. The library's informer is not used: it stops at its first error and lists without pages. */
export class Watcher<Item extends Resource> {
  readonly #api: KubeClient;
  readonly #options: WatchOptions<Item>;
  readonly #log: Log;
  #knownUids = new Set<string>();
  /** The resourceVersion to watch from. Absent when a new list is needed first. */
  #version?: string;

  constructor(api: KubeClient, options: WatchOptions<Item>, log: Log) {
    this.#api = api;
    this.#options = options;
    this.#log = log;
  }

  /** Resolves after the first whole list, and follows changes until `stop`. */
  async start(stop: AbortSignal): Promise<void> {
    await retryUntilStopped(() => this.#list(), this.#log, stop);
    void this.#follow(stop);
  }

  async #follow(stop: AbortSignal): Promise<void> {
    const listAndWatch = async (): Promise<void> => {
      if (this.#version === undefined) await this.#list();
      await this.#watch(stop);
    };
    while (await retryUntilStopped(listAndWatch, this.#log, stop)) await pause(BETWEEN_WATCHES, stop);
  }

  async #list(): Promise<void> {
    const { path, query = {}, onChange, onGone } = this.#options;
    const present = new Set<string>();
    this.#version = await this.#api.list<Item>(path, query, (item) => {
      present.add(item.metadata.uid);
      this.#knownUids.add(item.metadata.uid);
      onChange(item);
    });
    for (const uid of this.#knownUids) if (!present.has(uid)) onGone(uid);
    this.#knownUids = present;
  }

  async #watch(stop: AbortSignal): Promise<void> {
    const { client, config } = this.#api.connection;
    const { path, query } = this.#options;
    const from = { resourceVersion: this.#version, allowWatchBookmarks: true, timeoutSeconds: WATCH_SECONDS };
    let live = !stop.aborted;
    let end: (error?: unknown) => void = () => {};
    const ended = new Promise<unknown>((resolve) => {
      end = resolve;
    });
    const leave = (): void => end();
    const timer = setTimeout(leave, live ? WATCH_TIMEOUT : 0);
    stop.addEventListener("abort", leave);
    const onEvent = (type: string, item: Item): void => {
      if (live && !this.#handleEvent(type, item)) end();
    };
    const connection = new client.Watch(config).watch(path, { ...query, ...from }, onEvent, end).catch(end);
    const error = (await ended) as { statusCode?: number } | undefined;
    live = false;
    clearTimeout(timer);
    stop.removeEventListener("abort", leave);
    void connection.then((controller) => controller?.abort());
    const status = error?.statusCode;
    if (status) this.#version = undefined;
    if (error && status !== 410) throw new KubernetesError({ verb: "watch", label: path, status, cause: error });
  }

  /** Handles one event. False for an ERROR, such as 410 Gone, after which a new list must find what was missed. */
  #handleEvent(type: string, item: Item): boolean {
    this.#version = type === "ERROR" ? undefined : item.metadata.resourceVersion;
    if (type === "DELETED") {
      this.#knownUids.delete(item.metadata.uid);
      this.#options.onGone(item.metadata.uid, item);
    } else if (type === "ADDED" || type === "MODIFIED") {
      this.#knownUids.add(item.metadata.uid);
      this.#options.onChange(item);
    }
    return type !== "ERROR";
  }
}
