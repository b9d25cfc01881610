import type { Clock } from "../base/clock.ts";
import { digestOf } from "../base/envelope.ts";
import { MimirError } from "../base/errors.ts";
import { FairQueue } from "../base/fair-queue.ts";
import { pause } from "../base/retry.ts";
import { type KubeClient, pathOf, type Resource } from "../kube/client.ts";
import { onStatus } from "../kube/errors.ts";
import type { Owner, Workload } from "./resource.ts";

interface LiveWorkload extends Resource {
  spec: { paused?: boolean; updateStrategy?: { type?: string } };
  status?: { observedGeneration?: number };
}

// A workload that several MimirSecrets name is given time between their restarts.
const COOL_DOWN = 10_000;

export const labelOf = ({ kind, name }: Workload): string => `${kind}/${name}`;

/** An annotation's name has at most 63 characters. */
const annotationOf = ({ name }: Owner): string =>
  `restart.mimir.norncorp.com/${name.length <= 63 ? name : `${name.slice(0, 52)}-${digestOf(name).slice(0, 10)}`}`;

/** Rolls workloads, at a limited rate for the whole cluster. Namespaces take turns. */
export class Restarter {
  readonly #api: KubeClient;
  readonly #spacing: number;
  readonly #clock: Clock;
  readonly #coolDownEnds = new Map<string, number>();
  readonly #turns = new FairQueue({ total: 1 });
  #nextAt = 0;

  constructor(api: KubeClient, spacing: number, clock: Clock) {
    this.#api = api;
    this.#spacing = spacing;
    this.#clock = clock;
  }

  async awaitTurn({ namespace }: Owner, workload: Workload, stop: AbortSignal): Promise<void> {
    const key = `${namespace}/${labelOf(workload)}`;
    const coolDownLeft = (): number => (this.#coolDownEnds.get(key) ?? 0) - this.#clock.now();
    const claim = async (): Promise<boolean> => {
      await pause(this.#nextAt - this.#clock.now(), stop, this.#clock);
      if (stop.aborted || coolDownLeft() > 0) return false;
      const now = this.#clock.now();
      for (const [other, until] of this.#coolDownEnds) if (until <= now) this.#coolDownEnds.delete(other);
      this.#nextAt = now + this.#spacing;
      this.#coolDownEnds.set(key, now + COOL_DOWN);
      return true;
    };
    while (!stop.aborted) {
      // The cool-down is waited for outside the line, where it holds up nobody else.
      await pause(coolDownLeft(), stop, this.#clock);
      if (await this.#turns.run(namespace, claim, stop).catch(() => false)) return;
    }
  }

  /**
   * Puts `revision` in the pod template, so doing it twice rolls once, and waits until the workload's controller has
   * acted on it. Gives the reason why no pod will be replaced, if there is one.
   */
  async roll(owner: Owner, workload: Workload, revision: number, stop: AbortSignal): Promise<MimirError | undefined> {
    const path = pathOf("apis/apps/v1", `${workload.kind.toLowerCase()}s`, owner.namespace, workload.name);
    const annotations = { [annotationOf(owner)]: new Date(revision).toISOString() };
    const patch = { spec: { template: { metadata: { annotations } } } };
    let live = await this.#api.send<LiveWorkload>("patch", path, patch).catch(onStatus([404], undefined));
    const generation = live?.metadata.generation ?? 0;
    for (let wait = 250; live && (live.status?.observedGeneration ?? 0) < generation && !stop.aborted; wait *= 2) {
      await pause(Math.min(wait, 30_000), stop, this.#clock);
      live = await this.#api.find<LiveWorkload>(path);
    }
    const obstacle = obstacleIn(live);
    return obstacle && new MimirError({ code: "MIMIR_RESTART_SKIPPED", place: labelOf(workload), ...obstacle });
  }
}

function obstacleIn(live: LiveWorkload | undefined): { reason: string; remedy: string } | undefined {
  if (!live) return { reason: "There is no such workload to restart.", remedy: "Correct spec.restart." };
  if (live.spec.paused) return { reason: "It is paused, so its pods keep the old Secret.", remedy: "Resume it." };
  if (live.spec.updateStrategy?.type !== "OnDelete") return undefined;
  return { reason: "Its update strategy is OnDelete, so its pods keep the old Secret.", remedy: "Delete them." };
}
