import type { MimirError } from "../base/errors.ts";
import { BASE_COST, costOfJson, type NamespaceQuota } from "../controller/namespace-quota.ts";
import type { KubeClient } from "../kube/client.ts";
import { type MimirSecret, mimirSecretPath, type Owner, type Spec } from "./resource.ts";

interface Settings {
  owner: Owner;
  api: KubeClient;
  quota: NamespaceQuota;
  /** The spec that is being served, which may be an earlier one. */
  inForce(): Spec | undefined;
}

// A spec is also held as the text that tells whether its record is current.
const costOf = (spec: Spec | undefined): number => BASE_COST + 2 * costOfJson(JSON.stringify(spec ?? {}));

/** A resource's latest spec, if its namespace has room for it. One that has none is let go, and read again later. */
export class HeldSpec {
  readonly #settings: Settings;
  #latest?: { cost: number; spec: Spec | MimirError; refused: boolean };
  generation = 0;

  constructor(settings: Settings) {
    const { owner, quota, inForce } = settings;
    this.#settings = settings;
    // What an earlier process served comes before any newcomer.
    if (inForce()) quota.note(owner.namespace, owner.uid, costOf(inForce()));
  }

  get observed(): boolean {
    return this.#latest !== undefined;
  }

  observe({ metadata: { generation = 0 }, spec }: MimirSecret): void {
    const isNews = this.#latest?.refused === false ? generation > this.generation : generation >= this.generation;
    if (!isNews) return;
    const cost = costOf(spec);
    const refusal = this.#claim(cost);
    this.#latest = { cost, spec: refusal ?? spec, refused: refusal !== undefined };
    this.generation = generation;
  }

  /** The spec, or why there is no room for it. Call it only once one has been observed. */
  async get(): Promise<Spec | MimirError> {
    const { owner, api } = this.#settings;
    if (this.#latest?.refused && !this.#claim(this.#latest.cost)) {
      await api.list<MimirSecret>(
        mimirSecretPath(owner.namespace),
        { fieldSelector: `metadata.name=${owner.name}` },
        (resource) => {
          if (resource.metadata.uid === owner.uid) this.observe(resource);
        },
      );
    }
    return this.#latest?.spec as Spec | MimirError;
  }

  /** Gives back the room of an earlier spec that is no longer in force. */
  recount(): void {
    if (this.#latest && !this.#latest.refused) this.#claim(this.#latest.cost);
  }

  #claim(cost: number): MimirError | undefined {
    const { owner, quota, inForce } = this.#settings;
    return quota.claim(owner.namespace, owner.uid, Math.max(cost, costOf(inForce())));
  }
}
