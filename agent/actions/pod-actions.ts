import { join } from "node:path";
import { Semaphore } from "../../base/semaphore.ts";
import type { Action, Plan } from "../../plan/plan.ts";
import { OWN_FOLDER } from "../../plan/pod-layout.ts";
import { CommandOutput } from "../publishers/command-output.ts";
import { ActionCancelled } from "./action-error.ts";
import { execute } from "./exec.ts";
import type { Perform } from "./notifier.ts";
import { post } from "./post.ts";
import { signalNamed } from "./processes.ts";
import { restartContainers } from "./restart.ts";

interface Options {
  plan: Plan;
  secretsFolder: string;
  appMountsOwnFolder: boolean;
  runtimeFolder: string;
  stop: AbortSignal;
  podIsEnding(): boolean;
  /** Ends the agent with the code that restarts every container. */
  restartPod(): void;
}

// How often an action that is under way looks whether the pod has begun to end.
const ENDING_CHECK = 50;

export function podActions(options: Options): Perform {
  const { plan, runtimeFolder, restartPod } = options;
  // Commands written for vault-k8s may edit the files, and expect to run one at a time, in the root folder.
  const oneAtATime = new Semaphore(1);
  const output = new CommandOutput(options.secretsFolder);
  const perform = async (action: Action, changedAt: number, stop: AbortSignal): Promise<void> => {
    switch (action.kind) {
      case "signal":
        return signalNamed(action.process, action.signal, changedAt);
      case "http":
        return post(action.url, stop);
      case "exec":
        if (plan.sharing) return execute(action.command, "/", stop, action.timeout);
        // Wherever it starts, it may run a script that writes to the volume.
        return output.showAfter(() => execute(action.command, workingFolderOf(action.command, options), stop));
      case "restart":
        if (typeof plan.restart !== "object") return restartPod();
        return restartContainers({ ...plan.restart, runtimeFolder, changedAt, stop });
    }
  };
  return (action, changedAt) => {
    const run = (): Promise<void> => untilPodEnds((stop) => perform(action, changedAt, stop), options);
    return plan.sharing ? oneAtATime.run(run) : run();
  };
}

/**
 * In the app's own folder, the app sees what a command writes at once, and so before the command has it reload.
 * The agent's `mountPath` is the volume around that folder, so a command that names it works there throughout.
 */
function workingFolderOf(command: string, { plan, secretsFolder, appMountsOwnFolder }: Options): string {
  return appMountsOwnFolder && !command.includes(plan.mountPath) ? join(secretsFolder, OWN_FOLDER) : secretsFolder;
}

/** An app that drains must be left alone, so a task is not begun once the pod is ending, and is aborted if it has been. */
async function untilPodEnds(task: (stop: AbortSignal) => Promise<void>, { stop, podIsEnding }: Options): Promise<void> {
  const ending = new AbortController();
  const abort = (): void => ending.abort(new ActionCancelled());
  const check = (): void => {
    if (stop.aborted || podIsEnding()) abort();
  };
  check();
  ending.signal.throwIfAborted();
  const timer = setInterval(check, ENDING_CHECK);
  stop.addEventListener("abort", abort);
  try {
    await task(ending.signal);
  } catch (error) {
    throw ending.signal.reason ?? error;
  } finally {
    clearInterval(timer);
    stop.removeEventListener("abort", abort);
  }
}
