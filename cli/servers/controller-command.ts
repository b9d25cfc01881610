import { setFlagsFromString } from "node:v8";
import type { Command, Option } from "commander";
import { LOG_LEVELS, type Log, type LogLevel } from "../../base/log.ts";
import { terminationSignal } from "../../base/signals.ts";
import { type Terms, useTerms } from "../../base/terms.ts";
import { oneOf, parsePort } from "../../base/values.ts";
import { Stores } from "../../controller/stores.ts";
import { KubeClient } from "../../kube/client.ts";
import { connectToKubernetes } from "../../kube/config.ts";
import { flag } from "../flags/options.ts";
import { addStoreFlags, type StoreFlags, storePolicyFrom } from "../flags/policy-flags.ts";
import { createServerLog } from "./log.ts";

// V8 flags for a mostly idle process, where a grown heap and the optimizing compilers would hold tens of MiB.
const SMALL_MEMORY = "--semi-space-growth-factor=1 --heap-growing-percent=20 --no-maglev --no-turbofan";

type Run<Flags> = (options: Flags & { api: KubeClient; stores: Stores; log: Log }, stop: AbortSignal) => Promise<void>;

/** What `mimir operator` and `mimir csi` share: the store's flags, the Kubernetes client, the log and shutdown. */
export function controllerCommand<Flags>(command: Command, options: Option[], terms: Terms, run: Run<Flags>): Command {
  for (const option of [
    ...options,
    flag("--metrics-port <port>", "serve /metrics and /healthz there", parsePort),
    flag("--log-level <level>", "how much to log", oneOf(LOG_LEVELS)).default("info"),
  ]) {
    command.addOption(option);
  }
  return addStoreFlags(command).action(async (flags: Flags & StoreFlags & { logLevel: LogLevel }) => {
    setFlagsFromString(SMALL_MEMORY);
    useTerms(terms);
    const stop = terminationSignal();
    const log = await createServerLog(flags.logLevel);
    const api = new KubeClient(await connectToKubernetes());
    const stores = new Stores(storePolicyFrom(flags), process.env);
    await run({ ...flags, api, stores, log }, stop).finally(() => stores.close());
  });
}
