import { type Container, isInjected, type PodSpec, type Resources } from "../pod/pod.ts";
import { atLeast, atMost, quantityOf } from "../pod/quantity.ts";
import {
  COMPUTE_RESOURCES,
  type ComputeResource,
  fixedPodRequest,
  hasPodResources,
  podRangeOf,
  type QosClass,
  qosClassOf,
  type Range,
  rangeOf,
  statedRange,
  totalOf,
} from "../pod/resources.ts";

/** One amount of an injected container that is above what `spec.resources` leaves for it. */
export interface Excess {
  resource: ComputeResource;
  bound: keyof Range;
  amount: bigint;
  room: bigint;
}

/** What a pod's own resources leave for the injected containers, and what would come of adding them. */
export class ResourceBudget {
  /** The pod without the injected containers. */
  readonly own: PodSpec;
  readonly qosClass: QosClass;
  readonly #index: number;
  readonly #minor: number;
  // Each of these takes a pass over all containers, and is asked for again with every size that is tried.
  readonly #rooms = new Map<string, Range>();
  readonly #unclaimed: Partial<Record<ComputeResource, boolean>> = {};

  /** `index` is the number of the pod's own init containers that come before the injected ones. */
  constructor({ containers, initContainers, resources }: PodSpec, index: number, minor: number) {
    this.own = { containers, initContainers: initContainers?.filter((each) => !isInjected(each)), resources };
    this.qosClass = qosClassOf(this.own, minor);
    this.#index = index;
    this.#minor = minor;
  }

  /**
   * A pod that states only a limit requests all of it, unless some container has a request. This gives the pod-level
   * requests that must be written down, so that the pod does not come to request the agent's amount alone.
   */
  requestsToState(injected: Container[]): Resources["requests"] {
    const entries = COMPUTE_RESOURCES.flatMap((resource) => {
      const { limit } = statedRange(this.own.resources, resource);
      const asked = injected.some((container) => rangeOf(container, resource).request !== undefined);
      return limit !== undefined && asked && this.isUnclaimed(resource)
        ? [[resource, quantityOf(limit, resource)]]
        : [];
    });
    return entries.length > 0 ? Object.fromEntries(entries) : undefined;
  }

  /** Whether neither the pod nor any of its own containers states a request. */
  isUnclaimed(resource: ComputeResource): boolean {
    const { request } = statedRange(this.own.resources, resource);
    this.#unclaimed[resource] ??= request === undefined && totalOf(this.own, resource, "request") === undefined;
    return this.#unclaimed[resource];
  }

  classWith(injected: Container[]): QosClass {
    return qosClassOf(this.#with(injected), this.#minor);
  }

  podLimitWith(injected: Container[], resource: ComputeResource): bigint | undefined {
    return podRangeOf(this.#with(injected), resource, this.#minor).limit || undefined;
  }

  /** The largest request and limit that this injected container can have. An absent one is unbounded. */
  roomFor(container: Container, resource: ComputeResource): Range {
    const key = `${resource} ${container.restartPolicy}`;
    if (!this.#rooms.has(key)) this.#rooms.set(key, this.#measureRoom(container, resource));
    return this.#rooms.get(key) as Range;
  }

  #measureRoom(container: Container, resource: ComputeResource): Range {
    const { limit } = statedRange(this.own.resources, resource);
    const ceiling = fixedPodRequest(this.own, resource, this.#minor) ?? limit;
    if (ceiling === undefined) return {};
    // With the whole ceiling as its request, the total exceeds the ceiling by what runs at the same time as it does.
    const greedy = { ...container, resources: { requests: { [resource]: `${ceiling}m` } } };
    const beside = (totalOf(this.#with([greedy]), resource, "request") ?? 0n) - ceiling;
    return { request: atLeast(ceiling - beside, 0n), limit: limit || undefined };
  }

  /** The API server does not compare an init container's limit with the pod's. Such a container fails to start. */
  excessesOf(container: Container): Excess[] {
    if (!hasPodResources(this.own)) return [];
    return COMPUTE_RESOURCES.flatMap((resource) => {
      const [range, rooms] = [rangeOf(container, resource), this.roomFor(container, resource)];
      return (["request", "limit"] as const).flatMap((bound) => {
        const amount = range[bound] ?? 0n;
        const room = atMost(amount, rooms[bound]);
        return amount > room ? { resource, bound, amount, room } : [];
      });
    });
  }

  /** Whether the pod is valid with these containers, and keeps its class. */
  holds(injected: Container[]): boolean {
    return injected.every((each) => this.excessesOf(each).length === 0) && this.classWith(injected) === this.qosClass;
  }

  #with(injected: Container[]): PodSpec {
    const { containers, initContainers = [], resources } = this.own;
    const requests = this.requestsToState(injected);
    return {
      containers,
      initContainers: initContainers.toSpliced(this.#index, 0, ...injected),
      resources: requests ? { ...resources, requests: { ...resources?.requests, ...requests } } : resources,
    };
  }
}
