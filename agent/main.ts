import { errorsIn, type MimirError } from "../base/errors.ts";
import { createLog, logError } from "../base/log.ts";
import { printable } from "../base/printable.ts";
import { terminationSignal } from "../base/signals.ts";
import { writeOutput } from "../base/standard-output.ts";
import { useTerms } from "../base/terms.ts";
import { decodePlan } from "../plan/encoding.ts";
import type { Plan } from "../plan/plan.ts";
import { withLostLaunchers } from "../plan/wrapped-containers.ts";
import { type Arguments, readArguments, USAGE } from "./arguments.ts";
import { PodAgent } from "./pod-agent.ts";
import { podTerms } from "./pod-terms.ts";
import { describeStatus, isHealthy, readStatus } from "./status.ts";
import { writeTerminationMessage } from "./termination-message.ts";
import { keepMemoryTrimmed } from "./trim-memory.ts";

/** Gives the exit code: 0 on success, 1 on failure, 2 on wrong usage. */
export async function main(argv: string[]): Promise<number> {
  let args: Arguments;
  try {
    args = readArguments(argv);
  } catch (error) {
    console.error(`${printable((error as Error).message)}\n\n${USAGE}`);
    return 2;
  }
  if (args.help) {
    writeOutput(`${USAGE}\n`);
    return 0;
  }
  // process.exit loses nothing, since the agent writes synchronously, and it lets the pod start sooner.
  return args.command === "status" ? printStatus(args) : process.exit(await runInPod(args));
}

async function runInPod(args: Arguments): Promise<number> {
  let agent: PodAgent | undefined;
  let plan: Plan | undefined;
  let refreshAsked = false;
  process.on("SIGHUP", () => {
    refreshAsked = true;
    agent?.refreshNow();
  });
  // Without a handler, SIGUSR1 opens Node's debugger.
  process.on("SIGUSR1", () => {});
  // Node's own handler prints the error's message and source line, and either may hold a secret.
  process.on("uncaughtException", (error) => process.exit(fail(error, args, plan)));
  const stop = terminationSignal();
  keepMemoryTrimmed();
  try {
    plan = withLostLaunchers(await decodePlan(process.env), process.env);
    useTerms(podTerms(plan));
    const log = createLog(plan.logLevel);
    let ignoredEdit: MimirError | undefined;
    if (plan.agentConfig)
      [plan, args, ignoredEdit] = (await import("./configured-plan.ts")).configuredPlan(plan, args, log);
    agent = new PodAgent(plan, args, log, ignoredEdit);
    if (refreshAsked) agent.refreshNow();
    return await agent.run(stop);
  } catch (error) {
    return fail(error, args, plan);
  }
}

function fail(cause: unknown, args: Arguments, plan: Plan | undefined): number {
  const errors = errorsIn(cause, "mimir agent");
  const log = createLog("error");
  for (const error of errors) logError(log, error);
  if (args["termination-log"]) leaveTerminationMessage(args["termination-log"], errors, plan);
  return 1;
}

function leaveTerminationMessage(path: string, errors: MimirError[], plan: Plan | undefined): void {
  const context = plan ? [contextOf(plan)] : [];
  writeTerminationMessage(path, [...errors.map(({ message }) => message), ...context].join("\n"));
}

function contextOf({ store, auth, agentConfig }: Plan): string {
  const parts = [
    `Store ${store.address}`,
    auth.role && `role ${auth.role}`,
    agentConfig && `ConfigMap ${agentConfig.configMap}`,
  ];
  return `${parts.filter(Boolean).join(", ")}.`;
}

function printStatus(args: Arguments): number {
  try {
    const [files, now] = [readStatus(args["state-dir"]), Date.now()];
    writeOutput(`${printable(args.json ? JSON.stringify({ files }, null, 2) : describeStatus(files, now))}\n`);
    return files.every((file) => isHealthy(file, now)) ? 0 : 1;
  } catch (error) {
    for (const { message } of errorsIn(error, "mimir agent status")) console.error(message);
    return 1;
  }
}
