import type { CommandEntry, CommandTree, Flag, Values } from "./tree.ts";

const quote = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

function actionOf(values: Values): string {
  if (typeof values === "string") return values === "files" ? "_files" : "_files -/";
  return values.length > 0 ? `(${values.join(" ")})` : " ";
}

/** In the form that `_arguments` takes. The `*` lets a flag be repeated. */
function specsOf({ names, description, values }: Flag): string[] {
  const help = `[${description.replace(/[\\[\]:]/g, "\\$&")}]`;
  return names.map((name) =>
    quote(values ? `*${name}${name.startsWith("--") ? "=" : "+"}${help}:value:${actionOf(values)}` : name + help),
  );
}

function caseOf({ name, flags, operands }: CommandEntry): string {
  const specs = [...flags.flatMap(specsOf), ...(operands.length > 0 ? [quote(`*:operand:${actionOf(operands)}`)] : [])];
  return `    ${name})\n      _arguments -S \\\n        ${specs.join(" \\\n        ")}\n      ;;`;
}

export const zshScript = ({ flags, commands }: CommandTree): string => `#compdef mimir
# Save it as _mimir in a folder of $fpath, or load it after compinit with: source <(mimir completion zsh)

_mimir() {
  if ((CURRENT == 2)); then
    local -a subcommands=(
      ${commands.map(({ name, description }) => quote(`${name}:${description}`)).join("\n      ")}
    )
    if [[ $PREFIX == -* ]]; then
      _arguments ${flags.flatMap(specsOf).join(" ")}
    else
      _describe command subcommands
    fi
    return
  fi
  shift words
  ((CURRENT--))
  case $words[1] in
${commands.map(caseOf).join("\n")}
  esac
}

if [[ $funcstack[1] == _mimir ]]; then _mimir "$@"; else compdef _mimir mimir; fi`;
