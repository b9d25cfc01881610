import { Semaphore } from "../base/semaphore.ts";
import type { SecretStore } from "../sources/vault/secret-reader.ts";

// Each request in flight costs a TLS connection.
const SIDE_BY_SIDE = 8;

/** Caps the requests of resources that fall due together. By mount, so that an engine that hangs holds up no other. */
export function pacedStore(store: SecretStore): SecretStore {
  const lanes = new Map<string, Semaphore>();
  const paced = <Result>(purpose: string, path: string, request: () => Promise<Result>): Promise<Result> => {
    const key = `${purpose} ${path.split("/", 1)[0]}`;
    const lane = lanes.get(key) ?? new Semaphore(SIDE_BY_SIDE);
    lanes.set(key, lane);
    return new Promise((resolve, reject) => void lane.run(() => request().then(resolve, reject)));
  };
  return {
    fetch: (request, call) => paced("fetch", request.path, () => store.fetch(request, call)),
    renewLease: (id, length, call) => paced("renew", id, () => store.renewLease(id, length, call)),
    checkLease: (id, call) => paced("check", id, () => store.checkLease(id, call)),
  };
}
