import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { COMPLETION_FILES, COMPLETIONS, completionScript } from "../support/completions.js";
import { mimir, scratch } from "../support/scratch.js";

/** What bash offers after `line`, which is split into words as bash splits it. */
function offered(line) {
  const words = line.replace("=", " = ").split(" ");
  const script = `${completionScript("bash")}
    COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _mimir; printf '%s\\n' "\${COMPREPLY[@]}"`;
  const options = { cwd: scratch(COMPLETION_FILES), encoding: "utf8" };
  return execFileSync("bash", ["--norc", "-uc", script, "bash", ...words], options)
    .split("\n")
    .filter(Boolean);
}

test.each(COMPLETIONS)("bash completes %j", (line, word) => {
  expect(offered(line)).toEqual(word ? [word] : []);
});

test("every command of the help is offered, with every flag of its own help", async () => {
  const commands = (await mimir(["--help"])).stdout.split("Commands:")[1].match(/(?<=^ {2})\w+/gm);
  expect(offered("mimir ")).toEqual(commands);
  for (const command of commands.filter((name) => name !== "help")) {
    const flags = (await mimir([command, "--help"])).stdout.match(/(?<=^ {2}(-\w, )?)--[\w-]+/gm);
    expect(offered(`mimir ${command} --`)).toEqual(expect.arrayContaining(flags));
  }
});

test("an unknown shell is wrong usage, and the known ones are named", async () => {
  expect(await mimir(["completion", "csh"])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("bash, zsh, fish"),
  });
});
