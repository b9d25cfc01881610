import { expect, onTestFinished } from "vitest";
import { Stores } from "../../controller/stores.ts";
import { runOperator } from "../../operator/run.ts";
import { DEFAULT_POLICY } from "../../webhook/policy.ts";
import { memoryCluster } from "./memory-cluster.js";

export const NAMESPACE = "shop";
export const OPERATOR_NAMESPACE = "mimir-system";

/** An operator between a real store and an in-memory API server, with shorthands for one MimirSecret named `app`. */
export async function operatorOn(store, { restartSpacing = 0, ...common } = {}) {
  const { cluster, api } = await memoryCluster((account) => store.reviewer.issue(account));
  const logged = [];
  const write = (fields, message) => logged.push(`${message} ${JSON.stringify(fields)}`);
  const log = { debug: write, info: write, warn: write, error: write };

  /** Gives the function that stops it as SIGTERM would. */
  function startReplica(settings) {
    const stores = new Stores({ ...DEFAULT_POLICY, storeAddress: store.address }, {});
    const terminate = new AbortController();
    const options = { api, stores, log, namespace: OPERATOR_NAMESPACE, restartSpacing, ...common, ...settings };
    const ended = runOperator(options, terminate.signal).finally(() => stores.close());
    const stop = () => {
      terminate.abort();
      return ended;
    };
    onTestFinished(stop);
    return stop;
  }

  const resource = () => cluster.get("mimirsecrets", NAMESPACE, "app");
  const secret = (name = "app") => cluster.get("secrets", NAMESPACE, name);
  const condition = () => resource().status?.conditions[0];

  /** Resolves once the status speaks of the current spec, with this value of Ready. */
  const untilReady = (status = "True") =>
    expect.poll(condition).toMatchObject({ status, observedGeneration: resource().metadata.generation });

  return {
    cluster,
    logged,
    startReplica,
    stopFirstReplica: startReplica(),
    resource,
    secret,
    condition,
    untilReady,
    /** Creates the MimirSecret or merges `spec` into it, and waits for the operator's verdict. */
    apply(spec, ready) {
      cluster.patch("mimirsecrets", NAMESPACE, "app", { metadata: { name: "app" }, spec });
      return untilReady(ready);
    },
    /** A Secret's data, decoded. Undefined if there is no such Secret. */
    data: (name) =>
      secret(name) && Object.fromEntries(Object.entries(secret(name).data).map(([key, value]) => [key, atob(value)])),
    events: () => cluster.list("events", NAMESPACE).map(({ type, reason }) => `${type} ${reason}`),
  };
}
