import { engineFor } from "../../agent/plan-engine.ts";
import { clockOf } from "../../base/clock.ts";
import { asDefault } from "../../sources/source.ts";
import { jwtMethod, TokenLogin, VaultClient, vaultSource } from "../../sources/vault/index.ts";
import { START } from "./virtual-clock.js";

const SILENT = { debug() {}, info() {}, warn() {}, error() {} };
const never = () => new Promise(() => {});

/** The real engine, clock and Vault source, with volumes in memory. It can be killed and started again. */
export class SimulatedAgent {
  #options;
  #state;
  #files;
  #process;
  /** How far the wall clock of its machine is from the true time. */
  wallClockError = 0;

  constructor({ plan, store, clock, onPublish = () => {} }) {
    this.#options = { plan, store, clock, onPublish };
  }

  async start() {
    const { plan } = this.#options;
    const clock = this.#processClock();
    this.#process = new AbortController();
    const { signal } = this.#process;
    const { transport, publisher, state } = this.#volumesAndNetwork(signal);
    const saved = state.load();
    const client = new VaultClient(plan.store, transport);
    const shared = { client, renewal: plan.renewal, clock, log: SILENT };
    const method = jwtMethod(client, plan.auth, () => "jwt");
    const tokens = new TokenLogin({ ...shared, auth: plan.auth, method, stored: saved?.session });
    const sources = asDefault(vaultSource({ ...shared, tokens }));
    const engine = engineFor(plan, { sources, publisher, state, env: {}, clock, log: SILENT });
    await engine.resume(saved, { verify: false });
    this.ended = (publisher.current ? Promise.resolve() : engine.renderFirst(signal)).then(() =>
      engine.keepCurrent(signal),
    );
  }

  /** As SIGKILL: nothing more is sent, received or written. */
  kill() {
    this.#process.abort();
  }

  #processClock() {
    const { clock } = this.#options;
    return clockOf({
      wallTime: () => clock.now() + this.wallClockError,
      monotonic: () => clock.now() - START,
      boot: () => "only",
      setTimer: (delay, callback) => clock.at(clock.now() + Math.ceil(delay), callback),
      random: clock.random,
    });
  }

  #volumesAndNetwork(signal) {
    const { store, onPublish } = this.#options;
    const publisher = {
      current: this.#files,
      publish: (files) => {
        if (signal.aborted) return;
        publisher.current = this.#files = files;
        onPublish(files);
      },
      sweep() {},
    };
    const state = {
      load: () => this.#state && JSON.parse(this.#state),
      save: (saved) => {
        if (!signal.aborted) this.#state = JSON.stringify(saved);
      },
    };
    const connection = store.connect();
    const send = (request) => (signal.aborted ? never() : connection.send(request));
    return { publisher, state, transport: { ...connection, send } };
  }
}
