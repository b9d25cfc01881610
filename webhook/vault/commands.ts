import { posix } from "node:path";
import type { Fault } from "../../base/errors.ts";
import { folderHolding } from "../../base/paths.ts";
import type { Plan } from "../../plan/plan.ts";
import { SIGNALLING_COMMAND } from "../annotations/action.ts";
import type { Findings } from "../findings.ts";
import { hidesAgent } from "../pod/mount-paths.ts";
import { IN_BIN, imageHas } from "./image-programs.ts";
import { type Doubt, limitsOf } from "./program-limits.ts";
import type { Settings } from "./settings.ts";
import { callsOf, programsIn } from "./shell-programs.ts";
import { COMPUTED } from "./shell-words.ts";

const IN_A_TEMPLATE = "Read or write the secret in a template.";

const IN_PLACE_OF = new Map([
  ["curl", "Use wget, as in wget -q -O- --post-data= http://127.0.0.1:8080/reload."],
  ["bash", "Use sh."],
  ["jq", "Shape the JSON in the template."],
  ["vault", IN_A_TEMPLATE],
  ["bao", IN_A_TEMPLATE],
]);

/** A search for Vault Agent's process by its name. */
export const THEIR_PROCESS =
  /\b(pkill|killall|pidof|pgrep|ps\b[^\n;|]{0,40}\|\s{0,9}(e?grep|awk))\b[^\n;|&)]{0,40}?[\s"'^/](vault|\[v\]ault|bao|openbao)(?![\w.-]|\/\w)/;

/** The variables that vault-k8s gives its agent, and Mimir does not. */
export const THEIR_VARIABLE =
  /\b(VAULT|BAO|OPENBAO)_(CONFIG|CACERT(_BYTES)?|CAPATH|CLIENT_(CERT|KEY|TIMEOUT)|SKIP_VERIFY|TLS_SERVER_NAME|LOG_(LEVEL|FORMAT)|MAX_RETRIES)\b(?!=)/;

const THEIR_CONFIG = /(\/home\/(vault|openbao)|~|\$\{?HOME\}?)"?\/config\.json|\b(VAULT|BAO|OPENBAO)_CONFIG\b/;

// The webhook is shared, so it reads only this many characters of a pod's commands. `mimir lint` reads them all.
const MOST_READ = 4096;
// The shortest command costs about as much to check as one of this length.
const LEAST_COUNTED = 16;

/** What a command finds in the agent's container. */
export interface AgentContainer {
  plan: Plan;
  /** Whether it sees the app's processes. */
  shared: boolean;
  /** Whether it runs an image that the administrator made, whose tools are unknown. */
  mappedImage: boolean;
}

export function checkCommands(settings: Settings, agent: AgentContainer, findings: Findings): void {
  let left = findings.isExhaustive ? Infinity : MOST_READ;
  for (const { name, onChange } of agent.plan.files) {
    if (typeof onChange !== "object" || onChange.kind !== "exec" || onChange.command.length > left) continue;
    left -= Math.max(onChange.command.length, LEAST_COUNTED);
    checkCommand(onChange.command, settings.keyOf(`agent-inject-command-${name}`), agent, findings);
  }
}

/** Warns of what worked in vault-k8s's agent container and is likely to fail in Mimir's. Notes what cannot be told. */
export function checkCommand(command: string, place: string, agent: AgentContainer, findings: Findings): void {
  const fault = ([reason, remedy]: Doubt): Fault => ({ code: "MIMIR_COMMAND_DOUBTFUL", place, reason, remedy });
  const calls = callsOf(command);
  for (const program of programsIn(calls).filter((each) => !imageHas(each))) {
    const unknown = whyUnchecked(program, command, agent);
    if (unknown) findings.note(fault(unknown));
    else findings.warn(fault(missing(program)));
  }
  for (const doubt of [...containerDoubts(command, agent), ...vaultAgentDoubts(command, agent.plan)])
    findings.warn(fault(doubt));
  for (const limit of calls.flatMap(limitsOf)) findings.note(fault(limit));
}

/** An odd name is left out, since a slip with quotes can make one out of a password. */
const shown = (program: string): string =>
  /^(\.?\/[\w./-]{1,200}|[a-z][a-z\d._-]{0,23})$/.test(program) ? program : "PROGRAM";

function whyUnchecked(program: string, command: string, { plan, mappedImage }: AgentContainer): Doubt | undefined {
  const remedy = "Check that it needs only what the agent's image has.";
  if (program.includes(COMPUTED)) return ["A part of what the command runs is known only when it runs.", remedy];
  const mounts = [plan.mountPath, ...(plan.sharing?.folders ?? []), ...(plan.sharing?.readable ?? [])];
  const mayBeMounted = program.startsWith("/")
    ? folderHolding(mounts, program) !== undefined
    : program.includes("/") || /\bPATH=/.test(command);
  if (mayBeMounted) return [`What ${shown(program)} runs was not checked.`, remedy];
  if (mappedImage) return [`The mapped image must have ${shown(program)}.`, "Check that it does."];
  return undefined;
}

function missing(program: string): Doubt {
  const name = posix.basename(program);
  const known = IN_PLACE_OF.get(name);
  const usual = "Run it in a container of the app's, or ask for an image in vault.agentImages.";
  return [
    `The agent's image has no ${known ? name : shown(program)}.`,
    IN_BIN.has(name) ? `Use /bin/${name}.` : (known ?? usual),
  ];
}

function containerDoubts(command: string, { plan, shared }: AgentContainer): Doubt[] {
  const doubts = [plan.mountPath, ...(plan.sharing?.folders ?? [])]
    .filter((folder) => folder.length < command.length && command.includes(`${folder}/`) && hidesAgent(folder))
    .map(
      (folder): Doubt => [
        `In the agent, ${folder} holds its own files and not the secrets.`,
        "Choose a folder below it.",
      ],
    );
  if (!shared && SIGNALLING_COMMAND.test(command))
    doubts.push(["The agent cannot see the app's processes.", 'Set agent-share-process-namespace: "true".']);
  return doubts;
}

function vaultAgentDoubts(command: string, { mountPath }: Plan): Doubt[] {
  const doubts: Doubt[] = [];
  const variable = THEIR_VARIABLE.exec(command)?.[0];
  if (THEIR_CONFIG.test(command)) {
    const marker = `${hidesAgent(mountPath) ? "~" : mountPath}/.started`;
    doubts.push([
      "The agent has neither vault-k8s's config.json nor its VAULT_CONFIG.",
      `To skip the first render, start with: [ -e ${marker} ] || { touch ${marker}; exit 0; }`,
    ]);
  } else if (variable) doubts.push([`Mimir does not set ${variable} in the agent.`, "Write its value out."]);
  if (THEIR_PROCESS.test(command) || /\bkill\b[^\n;|&]{0,40}\$\{?PPID/.test(command))
    doubts.push([
      "It looks for Vault Agent's process, and there is none.",
      "Remove that: the agent ends with the app.",
    ]);
  return doubts;
}
