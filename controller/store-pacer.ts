import { FairQueue } from "../base/fair-queue.ts";
import type { Source } from "../sources/source.ts";

// Each request in flight costs a TLS connection, and room for its reply.
const IN_FLIGHT = { total: 48, each: 12 };
const EACH_MOUNT = 8;

type Purpose = "read" | "renew" | "check" | "revoke";

/**
 * Caps the requests to the store. Namespaces take turns, and each purpose has a line of its own, so that no read can
 * hold up a renewal. Within a namespace each mount has a cap too, so that one that hangs leaves room for the others.
 */
export class StorePacer {
  readonly #lines = new Map<Purpose, FairQueue>();
  readonly #mounts = new Map<string, FairQueue>();

  /** `request` must not wait for another of the same purpose. It is never made if `stop` comes first. */
  async run<Result>(
    { purpose, namespace, path, stop }: { purpose: Purpose; namespace: string; path: string; stop?: AbortSignal },
    request: () => Promise<Result>,
  ): Promise<Result> {
    const key = `${purpose} ${namespace} ${path.split("/", 1)[0]}`;
    const line = this.#lines.get(purpose) ?? new FairQueue(IN_FLIGHT);
    const mount = this.#mounts.get(key) ?? new FairQueue({ total: EACH_MOUNT });
    this.#lines.set(purpose, line);
    this.#mounts.set(key, mount);
    try {
      return await mount.run(namespace, () => line.run(namespace, request, stop), stop);
    } finally {
      if (mount.idle && this.#mounts.get(key) === mount) this.#mounts.delete(key);
    }
  }

  /** A login that a read needs is made within that read's turn. */
  paced(source: Source, namespace: string, stop: AbortSignal): Source {
    const paced = <Result>(purpose: Purpose, path: string, request: () => Promise<Result>): Promise<Result> =>
      this.run({ purpose, namespace, path, stop }, request);
    return {
      ...source,
      read: (request, timeout) => paced("read", request.path, () => source.read(request, timeout)),
      leaseOf(credential) {
        const [handle, id = ""] = [source.leaseOf?.(credential), credential.leaseId];
        if (!handle) return undefined;
        return {
          renew: (length, timeout) => paced("renew", id, () => handle.renew(length, timeout)),
          check: (timeout) => paced("check", id, () => handle.check(timeout)),
        };
      },
    };
  }
}
