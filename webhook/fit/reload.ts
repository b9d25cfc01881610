import { basename } from "node:path";
import { type Action, actionsOf, type Plan, spreadOf } from "../../plan/plan.ts";
import { SIGNALLING_COMMAND } from "../annotations/action.ts";
import { PREFIX } from "../annotations/schema.ts";
import { type Container, processSharingBlocker, userOf } from "../pod/pod.ts";
import type { FitContext } from "./context.ts";
import { PROBE_DELAY, setUpRestart, warnOfEndedWork } from "./restart.ts";

export interface Reload {
  restart?: Plan["restart"];
  /** The longest time from a change of the files until the app is told, in milliseconds. */
  delay: number;
  /** The container whose processes the agent signals, and so whose user it runs as. */
  signalled?: Container;
}

const IMPOSSIBLE = { code: "MIMIR_ACTION_IMPOSSIBLE", place: `${PREFIX}on-change` } as const;

// Others that end a process by default, such as SIGHUP, are asked for because the app handles them.
const STOP_SIGNALS = ["SIGTERM", "SIGKILL", "SIGINT", "SIGQUIT"];

// These programs send SIGTERM, unless they are given another signal. It is a heuristic, used only for a warning.
const STOPPING_COMMAND = /\b(kill|pkill|killall)\s(?![^;&|\n]{0,80}(\b(SIG)?(HUP|USR[12]|WINCH)|-(0|1|10|12))\b)/i;

/** Sets up what the pod's on-change actions need. `readers` are the containers that get secrets as variables. */
export function setUpReload(readers: Container[], context: FitContext): Reload {
  const { spec, placement, injection, findings } = context;
  const actions = actionsOf(injection.plan);
  // Under vault-k8s's annotations the pod itself chooses the agent's user, and whether processes are shared.
  if (actions.length === 0 || injection.vaultLayout) return { delay: 0 };
  if (injection.plan.mode === "init") {
    const reason = "In init mode no agent runs, so the files never change.";
    findings.refuse({ ...IMPOSSIBLE, reason, remedy: "Remove the action, or the mode." });
  }
  const longRunning = [
    ...spec.containers,
    ...(spec.initContainers ?? []).filter(({ restartPolicy }) => restartPolicy === "Always"),
  ];
  const affected = new Set([...placement.apps, ...readers]);
  const apps = longRunning.filter((container) => affected.has(container));
  const restart = actions.some(({ kind }) => kind === "restart") ? setUpRestart(apps, context) : undefined;
  const stopped = new Set(typeof restart === "object" ? restart.signalled : []);
  const targets = [
    ...apps.filter(({ name }) => stopped.has(name)),
    ...targetsOf(actions, apps.length > 0 ? apps : longRunning),
  ];
  if (targets.length > 0) checkSignalling(targets, context);
  warnOfStops(actions, apps, context);
  const spread = actions.reduce((most, action) => Math.max(most, spreadOf(injection.plan, action)), 0);
  const signalled = targets.find(({ securityContext }) => userOf(securityContext, spec) !== undefined) ?? targets[0];
  return { restart, signalled, delay: spread + (restart ? PROBE_DELAY : 0) };
}

function warnOfStops(actions: Action[], apps: Container[], context: FitContext): void {
  const stop = actions.find((action) => action.kind === "signal" && STOP_SIGNALS.includes(action.signal));
  if (actions.some(({ kind }) => kind === "restart")) warnOfEndedWork("restart", apps, context);
  else if (stop?.kind === "signal") warnOfEndedWork(stop.signal, targetsOf([stop], apps), context);
  else if (actions.some((action) => action.kind === "exec" && STOPPING_COMMAND.test(action.command)))
    warnOfEndedWork("the command", apps, context);
}

/** Guesses where the processes to signal run: in containers whose name, image or command matches, else in any. */
function targetsOf(actions: Action[], apps: Container[]): Container[] {
  const byProcess = new Map<string, Container[]>(
    actions.flatMap((action) => (action.kind === "signal" ? [[action.process, []]] : [])),
  );
  for (const app of byProcess.size > 0 ? apps : []) {
    const programs = (app.command ?? []).map((word) => basename(String(word)));
    const image = basename(String(app.image)).split(/[:@]/, 1);
    for (const word of new Set([app.name, ...image, ...programs])) byProcess.get(word)?.push(app);
  }
  const groups = actions.map((action) => {
    if (action.kind === "exec") return SIGNALLING_COMMAND.test(action.command) ? apps : [];
    const likely = action.kind === "signal" ? byProcess.get(action.process) : undefined;
    return likely?.length === 0 ? apps : (likely ?? []);
  });
  return [...new Set([...new Set(groups)].flat())];
}

function checkSignalling(targets: Container[], { spec, findings }: FitContext): void {
  const field = processSharingBlocker(spec);
  if (field) {
    const reason = `A signal needs a process namespace of the pod's own, which ${field} rules out.`;
    findings.refuse({ ...IMPOSSIBLE, reason, remedy: `Remove ${field}, or use an HTTP action.` });
  }
  const users = targets.map(({ securityContext }) => userOf(securityContext, spec));
  const user = users.find((each) => each !== undefined);
  const otherUser = targets.find((_, index) => users[index] === undefined || users[index] !== user);
  if (!otherUser) return;
  findings.warn({
    code: "MIMIR_SIGNAL_DOUBTFUL",
    place: `container ${otherUser.name}`,
    reason: `The agent can signal only processes of its own user, ${user === undefined ? "and the container names none" : `which is ${user}`}.`,
    remedy: `Set the container's securityContext.runAsUser (0 for root), or leave it out with ${PREFIX}containers.`,
  });
}
