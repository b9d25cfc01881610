import { execute } from "../../agent/actions/exec.ts";
import { Notifier, type Perform } from "../../agent/actions/notifier.ts";
import { post } from "../../agent/actions/post.ts";
import { launcherVariables } from "../../agent/renderers/container-environment.ts";
import type { Variable } from "../../agent/variables/variables.ts";
import { systemClock as clock } from "../../base/clock.ts";
import type { Log } from "../../base/log.ts";
import { terminationSignal } from "../../base/signals.ts";
import type { Engine } from "../../engine/engine.ts";
import type { Plan } from "../../plan/plan.ts";
import type { Answer, SecretRequest } from "../../templates/host.ts";
import { App } from "./app.ts";

interface Run {
  engine: Engine;
  /** It has one launcher, which lists the variables that `command` gets. */
  plan: Plan;
  command: string[];
  follow: boolean;
  out: string;
  log: Log;
}

/** Renders, runs the command if there is one, and follows changes for as long as it runs. Gives the exit code. */
export async function drive(run: Run): Promise<number> {
  const { engine, plan, command, follow, log } = run;
  const interrupted = terminationSignal();
  if (!(await engine.renderFirst(interrupted))) return 1;
  if (follow) process.on("SIGHUP", () => engine.refreshNow());
  const app = command.length > 0 ? new App(command, () => variablesNow(run)) : undefined;
  // As in a pod, the files are kept current until the app has ended, also while it shuts down.
  const appEnded = new AbortController();
  const stop = app ? appEnded.signal : interrupted;
  // There are no replicas here to spread out.
  const notifier = new Notifier({
    plan: { ...plan, onChangeSpread: 0 },
    perform: localActions(run, app, stop),
    clock,
    log,
  });
  const [exitCode] = await Promise.all([
    app?.run().finally(() => appEnded.abort()),
    follow && engine.keepCurrent(stop, { notifier }),
  ]);
  return exitCode ?? 0;
}

function variablesNow({ engine, plan }: Run): Variable[] {
  const secret = (request: SecretRequest): Answer => engine.cache.entryFor(request, Infinity).answer;
  return (plan.launchers ?? []).flatMap(
    (launcher) => launcherVariables(plan, launcher, { secret, warn: () => {} }) ?? [],
  );
}

/** Signals and restarts go to the command alone, never to whatever else on this machine has the process's name. */
function localActions({ out, log }: Run, app: App | undefined, stop: AbortSignal): Perform {
  return async (action) => {
    if (action.kind === "http") return post(action.url, stop);
    if (action.kind === "exec") return execute(action.command, out, stop);
    if (!app) return log.warn({}, `There is no COMMAND to ${action.kind}.`);
    return action.kind === "signal" ? app.signal(action.signal) : app.restart();
  };
}
