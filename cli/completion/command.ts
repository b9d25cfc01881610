import { Argument, Command } from "commander";
import { print } from "../output.ts";
import { bashScript } from "./bash.ts";
import { fishScript } from "./fish.ts";
import { treeOf } from "./tree.ts";
import { zshScript } from "./zsh.ts";

const SCRIPTS = { bash: bashScript, zsh: zshScript, fish: fishScript };

const EXAMPLES = `
Examples:
  source <(mimir completion bash)
  mimir completion zsh > "\${fpath[1]}/_mimir"
  mimir completion fish > ~/.config/fish/completions/mimir.fish`;

export function completionCommand(program: Command): Command {
  return new Command("completion")
    .description("Print a script that makes a shell complete these commands")
    .addArgument(new Argument("<shell>", "the shell that will load it").choices(Object.keys(SCRIPTS)))
    .addHelpText("after", EXAMPLES)
    .action((shell: keyof typeof SCRIPTS) => print(SCRIPTS[shell](treeOf(program))));
}
