import { systemClock } from "../base/clock.ts";
import { type Log, logWarning } from "../base/log.ts";
import { pause } from "../base/retry.ts";
import { type KubeClient, pathOf } from "../kube/client.ts";
import { hasEnded, type Pod } from "../kube/pods.ts";
import { Watcher } from "../kube/watch.ts";
import type { PodName } from "./attributes.ts";
import type { Provider } from "./provider.ts";

interface PodObservation {
  ended: boolean;
  grace: number;
  goneAt?: number;
}

// Kubernetes's default, for a pod that went while no provider ran.
const DEFAULT_GRACE = 30_000;
const SWEEP_INTERVAL = 2000;

/** The driver never tells a provider of an unmount, so this watches the node's pods, and releases those that end. */
export class PodReaper {
  readonly #api: KubeClient;
  readonly #provider: Provider;
  readonly #log: Log;
  readonly #observed = new Map<string, PodObservation>();

  constructor(api: KubeClient, provider: Provider, log: Log) {
    this.#api = api;
    this.#provider = provider;
    this.#log = log;
  }

  async run(node: string, stop: AbortSignal): Promise<void> {
    const watched = {
      path: pathOf("api/v1", "pods"),
      query: { fieldSelector: `spec.nodeName=${node}` },
      onChange: (pod: Pod) => this.#observe(pod),
      onGone: (uid: string, last?: Pod) => {
        if (last) this.#observe(last);
        this.#noteGone(uid);
      },
    };
    await new Watcher(this.#api, watched, this.#log).start(stop);
    while (!stop.aborted) {
      const pods = this.#provider.pods;
      for (const pod of pods)
        await this.#releaseIfEnded(pod).catch((error: unknown) => logWarning(this.#log, error, "pods"));
      for (const [uid, { goneAt }] of this.#observed) {
        if (goneAt && !this.#provider.pods.some((pod) => pod.uid === uid)) this.#observed.delete(uid);
      }
      await pause(SWEEP_INTERVAL, stop);
    }
  }

  #observe(pod: Pod): void {
    const grace = (pod.spec.terminationGracePeriodSeconds ?? 0) * 1000;
    this.#observed.set(pod.metadata.uid, { ended: hasEnded(pod), grace });
  }

  #noteGone(uid: string): void {
    this.#observed.set(uid, {
      ended: false,
      grace: DEFAULT_GRACE,
      ...this.#observed.get(uid),
      goneAt: systemClock.now(),
    });
  }

  async #releaseIfEnded({ namespace, name, uid }: PodName): Promise<void> {
    if (!this.#observed.has(uid)) {
      // The watch may not have delivered a new pod yet, so the API server is asked before the pod counts as gone.
      const pod = await this.#api.find<Pod>(pathOf("api/v1", "pods", namespace, name));
      if (pod?.metadata.uid === uid) return;
      this.#noteGone(uid);
    }
    const { ended, grace, goneAt = Infinity } = this.#observed.get(uid) as PodObservation;
    // A pod that is deleted by force leaves the API at once, while its containers may still be draining.
    if (ended || goneAt + grace <= systemClock.now())
      this.#provider.release(uid).catch((error: unknown) => logWarning(this.#log, error, "pods"));
  }
}
