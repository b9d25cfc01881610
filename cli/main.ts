import { Command, CommanderError } from "commander";
import { errorsIn, systemCode } from "../base/errors.ts";
import { version } from "../package.json";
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
  ])
    program.addCommand(command.copyInheritedSettings(program));
  // A reader such as `head` may close the pipe early. That is not a failure, and clean-up must still run.
  process.stdout.on("error", (error) => {
    if (systemCode(error) !== "EPIPE") process.exitCode = report(error, "standard output");
  });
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

/** A placeholder that lists `agent` in the help. `bin.ts` starts the real agent without loading this file. */
function agentCommand(): Command {
  return new Command("agent").description("What the injected containers run; see `mimir agent --help`");
}
