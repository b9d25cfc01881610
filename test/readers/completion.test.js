import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { expect, test } from "vitest";
import { COMPLETION_FILES, COMPLETIONS, completionScript } from "../support/completions.js";
import { ROOT, scratch } from "../support/scratch.js";

const PROMPT = `PS1='ready>'; show() { echo "<<$*>>"; }`;
const ZSH = `${PROMPT}; bindkey -e; autoload -U compinit`;

const lines = COMPLETIONS.map(([line]) => line);
const completed = COMPLETIONS.map(([line, word]) => (word ? line.replace(/[^ =]*$/, word) : line));

function runAmongFiles(home, [program, ...args], input) {
  const env = { PATH: process.env.PATH, HOME: scratch(home), TERM: "xterm" };
  const inHome = args.map((arg) => arg.replace("~", env.HOME));
  return execFileSync(program, inHome, {
    cwd: scratch(COMPLETION_FILES),
    env,
    input,
    encoding: "utf8",
    timeout: 50_000,
  });
}

test.each([
  ["bash", ["bash", "--rcfile", "~/rc"], (script) => ({ rc: `${PROMPT}\n${script}` })],
  ["zsh, from its rc file,", ["zsh", "-d"], (script) => ({ ".zshrc": `${ZSH}; compinit -u\n${script}` })],
  [
    "zsh, from fpath,",
    ["zsh", "-d"],
    (script) => ({ ".zshrc": `${ZSH}; fpath+=(~/functions); compinit -u`, "functions/_mimir": script }),
  ],
])("%s completes each line when Tab is pressed", (_, shell, home) => {
  const driver = ["python3", join(ROOT, "test/readers/press-tab.py"), ...shell];
  const output = runAmongFiles(home(completionScript(shell[0])), driver, lines.join("\n"));
  expect(output.trim().split(/\/?\n/)).toEqual(completed);
});

test("fish completes each line", () => {
  const script = 'source ~/script; while read line; echo (complete -C "$line" | cut -f1); end';
  const output = runAmongFiles({ script: completionScript("fish") }, ["fish", "-c", script], `${lines.join("\n")}\n`);
  const words = output.split(/\/?\n/).slice(0, -1);
  expect(words.map((word) => word.replace(/.*=/, ""))).toEqual(COMPLETIONS.map(([, word = ""]) => word));
});
