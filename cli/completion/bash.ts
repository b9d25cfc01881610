import type { CommandEntry, CommandTree, Flag, Values } from "./tree.ts";

const wordsOf = (words: readonly string[]): string => `-W '${words.join(" ")}'`;
const namesOf = (flags: Flag[]): string[] => flags.flatMap(({ names }) => names);

function offer(values: Values): string {
  if (typeof values === "string") return `_mimir_paths ${values === "files" ? "-f" : "-d"}`;
  return values.length > 0 ? `_mimir_offer ${wordsOf(values)}` : ":";
}

function casesOf({ name, flags, operands }: CommandEntry): string[] {
  const ofValues = flags.flatMap(({ names, values }) =>
    values ? `${names.map((flag) => `'${name} ${flag} '*`).join(" | ")}) ${offer(values)} ;;` : [],
  );
  const offerFlags = offer(namesOf(flags));
  return [
    ...ofValues,
    `'${name} '*' -') ${offerFlags} ;;`,
    `'${name} '*) ${operands.length > 0 ? offer(operands) : offerFlags} ;;`,
  ];
}

export const bashScript = ({ flags, commands }: CommandTree): string => `# Load it with: source <(mimir completion bash)

_mimir_offer() {
  local word
  while IFS= read -r word; do COMPREPLY+=("$word"); done < <(compgen "$@" -- "$current")
}

_mimir_paths() {
  compopt -o filenames 2>/dev/null
  _mimir_offer "$1"
}

_mimir() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD - 1]} command=\${COMP_WORDS[1]} dash=
  # Bash splits --flag=value into three words.
  if [[ $current == = ]]; then current=; elif [[ $previous == = ]]; then previous=\${COMP_WORDS[COMP_CWORD - 2]}; fi
  if ((COMP_CWORD == 1)); then command=; fi
  if [[ $current == -* ]]; then dash=-; fi
  COMPREPLY=()
  case "$command $previous $dash" in
    ' '*' -') ${offer(namesOf(flags))} ;;
    ' '*) ${offer(commands.map(({ name }) => name))} ;;
    ${commands.flatMap(casesOf).join("\n    ")}
  esac
}

complete -F _mimir mimir`;
