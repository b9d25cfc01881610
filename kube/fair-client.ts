import { FairQueue } from "../base/fair-queue.ts";
import { KubeClient } from "./client.ts";

/**
 * For requests that are made on tenants' behalf: the namespaces that they concern take turns. The cap also keeps the
 * API server's queue for Mimir's account short, and leader election, which has a plain client, shares that queue.
 */
export class FairClient extends KubeClient {
  readonly #turns = new FairQueue({ total: 32, each: 8 });

  override send<Reply>(...request: Parameters<KubeClient["send"]>): Promise<Reply> {
    const [, namespace = ""] = /\/namespaces\/([^/]+)\//.exec(request[1]) ?? [];
    return this.#turns.run(namespace, () => super.send<Reply>(...request));
  }
}
