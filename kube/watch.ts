import type { Log } from "../base/log.ts";
import { pause, retryUntilStopped } from "../base/retry.ts";
import type { KubeClient, Resource } from "./client.ts";
import { KubernetesError } from "./errors.ts";

export interface Watched<Item> {
  path: string;
  query?: Record<string, string>;
  onChange(item: Item): void;
  /** `last` is absent when the deletion itself was missed. */
  onGone(uid: string, last?: Item): void;
}

// The server ends each watch after this long. One that outlasts it by much is on a dead connection.
const WATCH_SECONDS = 300;
const OVERDUE = (WATCH_SECONDS + 30) * 1000;

const BETWEEN_WATCHES = 1000;

/** Lists and then watches. Not the library's informer, which stops at its first error and lists without pages. */
export class Watcher<Item extends Resource> {
  readonly #api: KubeClient;
  readonly #watched: Watched<Item>;
  readonly #log: Log;
  #known = new Set<string>();
  /** Absent when the watch cannot go on from where it was. */
  #version?: string;

  constructor(api: KubeClient, watched: Watched<Item>, log: Log) {
    this.#api = api;
    this.#watched = watched;
    this.#log = log;
  }

  /** Resolves after the first whole list, and follows changes until `stop`. */
  async start(stop: AbortSignal): Promise<void> {
    await retryUntilStopped(() => this.#list(), this.#log, stop);
    void this.#follow(stop);
  }

  async #follow(stop: AbortSignal): Promise<void> {
    const round = async (): Promise<void> => {
      if (this.#version === undefined) await this.#list();
      await this.#watch(stop);
    };
    while (await retryUntilStopped(round, this.#log, stop)) await pause(BETWEEN_WATCHES, stop);
  }

  async #list(): Promise<void> {
    const { path, query = {}, onChange, onGone } = this.#watched;
    const present = new Set<string>();
    this.#version = await this.#api.list<Item>(path, query, (item) => {
      present.add(item.metadata.uid);
      this.#known.add(item.metadata.uid);
      onChange(item);
    });
    for (const uid of this.#known) if (!present.has(uid)) onGone(uid);
    this.#known = present;
  }

  async #watch(stop: AbortSignal): Promise<void> {
    const { client, config } = this.#api.connection;
    const { path, query } = this.#watched;
    const from = { resourceVersion: this.#version, allowWatchBookmarks: true, timeoutSeconds: WATCH_SECONDS };
    let live = !stop.aborted;
    let end: (error?: unknown) => void = () => {};
    const ended = new Promise<unknown>((resolve) => {
      end = resolve;
    });
    const leave = (): void => end();
    const timer = setTimeout(leave, live ? OVERDUE : 0);
    stop.addEventListener("abort", leave);
    const onEvent = (type: string, item: Item): void => {
      if (live && !this.#apply(type, item)) end();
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

  /** False for an error, such as 410 Gone, after which only a new list is sure to miss nothing. */
  #apply(type: string, item: Item): boolean {
    this.#version = type === "ERROR" ? undefined : item.metadata.resourceVersion;
    if (type === "DELETED") {
      this.#known.delete(item.metadata.uid);
      this.#watched.onGone(item.metadata.uid, item);
    } else if (type === "ADDED" || type === "MODIFIED") {
      this.#known.add(item.metadata.uid);
      this.#watched.onChange(item);
    }
    return type !== "ERROR";
  }
}
