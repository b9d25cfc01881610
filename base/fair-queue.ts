interface Tenant {
  running: number;
  /** In the order in which they came. */
  waiting: Set<() => void>;
}

/**
 * Runs the tasks of many tenants, such as namespaces: at most `total` at a time, and at most `each` of one tenant's.
 * A free slot goes to the tenant with the fewest running, and among equals to the one that has waited longest. So a long
 * line of one tenant's tasks delays another by one task, and tasks that hang leave `total - each` slots to the others.
 */
export class FairQueue {
  readonly #each: number;
  /** Those with work. One whose task starts or ends goes to the back. */
  readonly #tenants = new Map<string, Tenant>();
  #free: number;

  constructor({ total, each = total }: { total: number; each?: number }) {
    this.#free = total;
    this.#each = each;
  }

  get idle(): boolean {
    return this.#tenants.size === 0;
  }

  /** If `stop` comes while the task still waits, it never runs, and this rejects with the signal's reason. */
  async run<Result>(name: string, task: () => Promise<Result>, stop?: AbortSignal): Promise<Result> {
    stop?.throwIfAborted();
    const tenant = this.#tenants.get(name) ?? { running: 0, waiting: new Set() };
    this.#tenants.set(name, tenant);
    await new Promise<void>((resolve, reject) => {
      const leave = (): void => {
        tenant.waiting.delete(start);
        this.#sendToBack(name, tenant);
        reject(stop?.reason);
      };
      const start = (): void => {
        stop?.removeEventListener("abort", leave);
        resolve();
      };
      stop?.addEventListener("abort", leave, { once: true });
      tenant.waiting.add(start);
      this.#startNext();
    });
    try {
      return await task();
    } finally {
      tenant.running--;
      this.#free++;
      this.#sendToBack(name, tenant);
      this.#startNext();
    }
  }

  #startNext(): void {
    if (this.#free === 0) return;
    let next: [string, Tenant] | undefined;
    for (const [name, tenant] of this.#tenants) {
      if (tenant.waiting.size > 0 && tenant.running < (next?.[1].running ?? this.#each)) next = [name, tenant];
      if (next?.[1].running === 0) break;
    }
    if (!next) return;
    const [name, tenant] = next;
    const start = tenant.waiting.values().next().value as () => void;
    tenant.waiting.delete(start);
    tenant.running++;
    this.#free--;
    this.#sendToBack(name, tenant);
    start();
  }

  #sendToBack(name: string, tenant: Tenant): void {
    this.#tenants.delete(name);
    if (tenant.running > 0 || tenant.waiting.size > 0) this.#tenants.set(name, tenant);
  }
}
