import { Argument, Command, CommanderError } from "commander";
import { OPTIONS as AGENT_OPTIONS } from "../agent/arguments.ts";
import { errorsIn } from "../base/errors.ts";
import { version } from "../package.json";
import { completionCommand } from "./completion/command.ts";
import { demoCommand } from "./demo/command.ts";
import { doctorCommand } from "./doctor/command.ts";
import { UsageError } from "./flags/options.ts";
import { injectCommand } from "./inject/command.ts";
import { lintCommand } from "./lint/command.ts";
import { renderCommand } from "./local/render.ts";
import { runCommand } from "./local/run.ts";
import { printExactly, printNote } from "./output.ts";
import { csiCommand } from "./servers/csi.ts";
import { operatorCommand } from "./servers/operator.ts";
import { webhookCommand } from "./servers/webhook.ts";

/** Gives the exit code: 0 on success, 1 on failure, 2 on wrong usage. */
export async function main(args: string[]): Promise<number> {
  const program = new Command("mimir")
    .description("Delivers secrets from a Vault-compatible store to Kubernetes pods.")
    .version(version)
    .showHelpAfterError("Add --help to see the flags and examples.")
    .configureOutput({ writeOut: printExactly, outputError: (text) => printNote(text.trimEnd()) })
    .exitOverride();
  for (const command of [
    demoCommand(),
    runCommand(),
    renderCommand(),
    injectCommand(),
    lintCommand(),
    doctorCommand(),
    webhookCommand(),
    agentCommand(),
    operatorCommand(),
    csiCommand(),
    completionCommand(program),
  ])
    program.addCommand(command.copyInheritedSettings(program));
  try {
    await program.parseAsync(args, { from: "user" });
    return Number(process.exitCode ?? 0);
  } catch (error) {
    return report(error, `mimir ${args[0]}`);
  }
}

function report(error: unknown, command: string): number {
  // Commander has printed its own message.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  for (const each of errorsIn(error, command)) printNote(each.message);
  return error instanceof UsageError ? 2 : 1;
}

/** A placeholder that lists `agent` in the help and in completions. `bin.ts` starts the real agent without loading this file. */
function agentCommand(): Command {
  const command = new Command("agent")
    .description("What the injected containers run; see `mimir agent --help`")
    .addArgument(new Argument("[subcommand]").choices(["status"]));
  for (const [name, { type }] of Object.entries(AGENT_OPTIONS)) {
    const placeholder = name.endsWith("-dir") ? " <dir>" : " <file>";
    if (name !== "help") command.option(`--${name}${type === "string" ? placeholder : ""}`);
  }
  return command;
}
