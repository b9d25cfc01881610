import { systemClock as clock } from "../base/clock.ts";
import { asMimirError, type MimirError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { logError } from "../base/log.ts";
import { ReportedError } from "../controller/reported-error.ts";
import { SecretSnapshot, type StoredSnapshot } from "../controller/secret-snapshot.ts";
import { SecretSyncer } from "../controller/secret-syncer.ts";
import { reissueOlderThan, withCommonName } from "./certificates.ts";
import { keyOf, type Logins, type SharedLogin } from "./logins.ts";
import type { Owner, Spec } from "./resource.ts";
import { type DesiredSecret, readSpec, type SpecRules } from "./spec.ts";

export interface SavedSource {
  /** The last one that was valid. */
  spec?: Spec;
  loginId?: string;
  stock?: StoredSnapshot;
}

interface Settings extends SpecRules {
  owner: Owner;
  logins: Logins;
  onProgress(): void;
  log: Log;
}

/** The store's side of one resource: its login, its leases, and the data that they give. */
export class Source {
  readonly #settings: Settings;
  #lastValid?: Spec;
  #specError?: MimirError;
  #supply?: SecretSyncer;
  readonly stock: SecretSnapshot;
  shared?: SharedLogin;
  wish?: DesiredSecret;

  constructor({ spec, loginId, stock }: SavedSource, settings: Settings) {
    this.#settings = settings;
    this.#lastValid = spec;
    this.stock = new SecretSnapshot(stock);
    this.shared = settings.logins.rejoin(loginId, settings.owner.uid);
  }

  get saved(): SavedSource {
    return { spec: this.#lastValid, loginId: this.shared?.id, stock: this.stock.saved };
  }

  /** Changes whenever `saved` does. */
  get mark(): string {
    return JSON.stringify([this.#lastValid, this.shared?.id, this.stock.changes]);
  }

  /** Whether the stock is what `wish` asks for. */
  get rendered(): boolean {
    return this.#supply?.rendered === true;
  }

  get busy(): boolean {
    return this.#supply?.health === undefined || this.#supply.cache.busy;
  }

  get error(): MimirError | undefined {
    const error = this.#supply?.health?.error;
    return this.#specError ?? (error && new ReportedError(error));
  }

  /** While a spec is invalid the last valid one is carried on, so that a slip strands no credential. */
  async follow(spec: Spec): Promise<void> {
    const { owner, log } = this.#settings;
    const read = (each: Spec): Promise<DesiredSecret> => readSpec(each, owner, this.#settings);
    this.#specError = undefined;
    const wish = await read(spec).catch((error: unknown) => {
      this.#specError = asMimirError(error, "spec");
      logError(log, this.#specError, "warn");
      return this.wish || !this.#lastValid ? undefined : read(this.#lastValid).catch(() => undefined);
    });
    if (wish) await this.#start(wish);
  }

  /** Gives the time at which to call it again. */
  reissueCertificates(): number | undefined {
    return this.#supply && this.wish && reissueOlderThan(this.wish.reissueAfter, this.#supply.cache);
  }

  async stop(): Promise<void> {
    await this.#supply?.stop();
    this.#supply = undefined;
  }

  async #start(wish: DesiredSecret): Promise<void> {
    const { owner, logins, onProgress, log } = this.#settings;
    await this.stop();
    if (!this.shared || keyOf(this.shared.login.identity) !== keyOf(wish.identity)) {
      // Pods go on using the old login's leases until they have the new ones, so those are left to run out.
      const leaving = this.shared && logins.leave(this.shared, owner.uid, this.stock.leasesEnd);
      leaving?.catch((error: unknown) => logError(log, asMimirError(error, "login"), "warn"));
      this.stock.forgetReplies();
      this.shared = logins.join(wish.identity, owner.uid);
    }
    const store = withCommonName(this.shared.store, `${owner.name}.${owner.namespace}.svc`);
    const { stock, shared } = this;
    this.wish = wish;
    this.#lastValid = wish.spec;
    this.#supply = new SecretSyncer({ recipe: wish.recipe, stock, login: shared.login, store, onProgress, clock, log });
  }
}
