import type { CommandEntry, CommandTree, Flag, Values } from "./tree.ts";

const quote = (text: string): string => `'${text.replace(/[\\']/g, "\\$&")}'`;

function offer(values: Values): string {
  if (typeof values === "string") return values === "files" ? "-F" : "-f -a '(__fish_complete_directories)'";
  return values.length > 0 ? `-f -a ${quote(values.join(" "))}` : "-f";
}

const line = (command: string, rest: string): string => `complete -c mimir -n '__mimir_in ${command}' ${rest}`;

function flagLine(command: string, { names, description, values }: Flag): string {
  const spellings = names.map((name) => (name.startsWith("--") ? `-l ${name.slice(2)}` : `-s ${name.slice(1)}`));
  return line(command, [...spellings, ...(values ? ["-r", offer(values)] : []), "-d", quote(description)].join(" "));
}

const linesOf = ({ name, description, flags, operands }: CommandEntry): string[] => [
  line("", `-a ${name} -d ${quote(description)}`),
  line(name, offer(operands)),
  ...flags.map((flag) => flagLine(name, flag)),
];

export const fishScript = ({ flags, commands }: CommandTree): string => `# Load it with: mimir completion fish | source

# Whether the line is within this command. With no argument, whether it has no command yet.
function __mimir_in
    set -l words (commandline -opc)
    test "$words[2]" = "$argv[1]"
end

${[line("", "-f"), ...flags.map((flag) => flagLine("", flag)), ...commands.flatMap(linesOf)].join("\n")}`;
