import { Semaphore } from "../../base/semaphore.ts";
import type { Plan } from "../../plan/plan.ts";
import { execute } from "./exec.ts";
import type { Perform } from "./notifier.ts";
import { post } from "./post.ts";
import { signalNamed } from "./processes.ts";
import { restartContainers } from "./restart.ts";

interface Options {
  plan: Plan;
  secretsFolder: string;
  runtimeFolder: string;
  stop: AbortSignal;
  /** Ends the agent with the code that restarts every container. */
  restartPod(): void;
}

export function podActions({ plan, secretsFolder, runtimeFolder, stop, restartPod }: Options): Perform {
  // Commands written for vault-k8s may edit the files, and expect to run one at a time, in the root folder.
  const oneAtATime = new Semaphore(1);
  return async (action, changedAt) => {
    switch (action.kind) {
      case "signal":
        return signalNamed(action.process, action.signal, changedAt);
      case "http":
        return post(action.url, stop);
      case "exec":
        if (plan.sharing) return oneAtATime.run(() => execute(action.command, "/", stop));
        return execute(action.command, secretsFolder, stop);
      case "restart":
        if (typeof plan.restart !== "object") return restartPod();
        return restartContainers({ ...plan.restart, runtimeFolder, changedAt, stop });
    }
  };
}
