import type { Argument, Command, Option } from "commander";

/** What may stand as a flag's value or as an operand. An empty list is text that cannot be completed. */
export type Values = "files" | "folders" | readonly string[];

export interface Flag {
  /** Such as `-o` and `--output`. */
  names: string[];
  description: string;
  /** Absent for a flag that takes no value. */
  values?: Values;
}

export interface CommandEntry {
  name: string;
  description: string;
  flags: Flag[];
  operands: Values;
}

export interface CommandTree {
  /** Those that come before any command. */
  flags: Flag[];
  commands: CommandEntry[];
}

/** All that the help lists. The shells' scripts are made from this, so they cannot drift from the commands. */
export function treeOf(program: Command): CommandTree {
  const commands = program.createHelp().visibleCommands(program);
  const names = program.commands.map((command) => command.name());
  return {
    flags: flagsOf(program),
    commands: commands.map((command) => ({
      name: command.name(),
      description: command.description(),
      flags: flagsOf(command),
      operands: command.name() === "help" ? names : operandsOf(command.registeredArguments[0]),
    })),
  };
}

const flagsOf = (command: Command): Flag[] => command.createHelp().visibleOptions(command).map(flagOf);

function flagOf({ short, long, description, flags, argChoices }: Option): Flag {
  const placeholder = /[<[](.*)[>\]]/.exec(flags)?.[1];
  const names = [short, long].filter((name) => name !== undefined);
  return { names, description, values: placeholder === undefined ? undefined : (argChoices ?? pathsFor(placeholder)) };
}

const operandsOf = (argument: Argument | undefined): Values => argument?.argChoices ?? pathsFor(argument?.name() ?? "");

/** The placeholder in the help, as in `--out <dir>`, tells whether a value is a path. */
function pathsFor(placeholder: string): Values {
  if (/^(file|manifest|template)\b/.test(placeholder)) return "files";
  return /^(dir|folder)$/.test(placeholder) ? "folders" : [];
}
