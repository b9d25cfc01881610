import { SIGNALLING_COMMAND } from "../annotations/action.ts";
import type { Findings } from "../findings.ts";
import { hidesAgent } from "../pod/mount-paths.ts";
import type { Files } from "./files.ts";
import type { Settings } from "./settings.ts";

const IN_THE_APP = "Run it in a container of the app's.";
const IN_A_TEMPLATE = "Read or write the secret in a template.";

/** Programs that commands often call and that the agent's image lacks (it has BusyBox and Node), with the remedy. */
const MISSING_TOOLS = new Map([
  ["curl", "Use wget, as in wget -q -O- --post-data= http://127.0.0.1:8080/reload."],
  ["bash", "Use sh."],
  ["jq", "Shape the JSON in the template."],
  ["vault", IN_A_TEMPLATE],
  ["bao", IN_A_TEMPLATE],
  ...["openssl", "keytool", "kubectl", "python", "python3", "apk"].map((tool) => [tool, IN_THE_APP] as const),
]);

// Matches the first word of each simple command, also inside `sh -c '...'`. It is a heuristic, used only for warnings.
const PROGRAM =
  /(?:^|[;&|(`\n]|\s-c\s+["']|\b(?:then|do|else|if|exec)\s)[ \t]*(?:\/(?:usr\/)?(?:local\/)?s?bin\/)?([\w.-]+)(?![\w./=-])/g;

/** What a command finds in the agent's container. */
interface AgentContainer {
  /** The secret folders that are mounted elsewhere, since they would hide the agent. */
  displaced: string[];
  /** Whether it sees the app's processes. */
  shared: boolean;
  /** Whether it runs an image that the administrator made, whose tools are unknown. */
  mappedImage: boolean;
}

/** Warns of commands that worked in vault-k8s's agent container and are likely to fail in Mimir's. */
export function checkCommands(
  { files, folders }: Files,
  settings: Settings,
  agent: Omit<AgentContainer, "displaced">,
  findings: Findings,
): void {
  const displaced = folders.filter(hidesAgent);
  for (const { name, onChange } of files) {
    if (typeof onChange !== "object" || onChange.kind !== "exec") continue;
    const place = settings.keyOf(`agent-inject-command-${name}`);
    const warnings = warningsAbout(onChange.command, { ...agent, displaced });
    for (const [reason, remedy] of warnings) findings.warn({ code: "MIMIR_COMMAND_DOUBTFUL", place, reason, remedy });
  }
}

export function warningsAbout(
  command: string,
  { displaced, shared, mappedImage }: AgentContainer,
): [reason: string, remedy: string][] {
  const programs = new Set([...command.matchAll(PROGRAM)].map(([, program]) => program));
  const warnings = [...MISSING_TOOLS]
    .filter(([tool]) => !mappedImage && programs.has(tool))
    .map(([tool, remedy]): [string, string] => [`The agent's image has no ${tool}.`, remedy]);
  if (!shared && SIGNALLING_COMMAND.test(command)) {
    warnings.push(["The agent cannot see the app's processes.", 'Set agent-share-process-namespace: "true".']);
  }
  for (const folder of displaced.filter((each) => command.includes(`${each}/`))) {
    warnings.push([`In the agent, ${folder} holds its own files and not the secrets.`, "Choose a folder below it."]);
  }
  return warnings;
}
