import { Semaphore } from "../base/semaphore.ts";
import type { Source } from "../sources/source.ts";

// Each request in flight costs a TLS connection.
const CONCURRENCY = 8;

/** Caps the requests of resources that fall due together. Each mount has its own cap, so one that hangs blocks no other. */
export function pacedSource(source: Source): Source {
  const semaphores = new Map<string, Semaphore>();
  const paced = <Result>(purpose: string, path: string, request: () => Promise<Result>): Promise<Result> => {
    const key = `${purpose} ${path.split("/", 1)[0]}`;
    const semaphore = semaphores.get(key) ?? new Semaphore(CONCURRENCY);
    semaphores.set(key, semaphore);
    return semaphore.run(request);
  };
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
