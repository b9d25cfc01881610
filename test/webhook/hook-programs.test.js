import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { expect, test } from "vitest";
import { IN_BIN, OUTSIDE_BIN, SHELL_BUILTINS } from "../../webhook/vault/image-programs.ts";
import { callsOf, programsIn } from "../../webhook/vault/shell-programs.ts";

const programsOf = (command) => programsIn(callsOf(command));

// `npm run image` copies this very file into the image, and the Dockerfile links each of its applets into /bin.
const busybox = (...args) => execFileSync("/bin/busybox", args, { encoding: "utf8" }).split(/\s+/);

test("each program that a command may use without a warning is in the agent's image", () => {
  const dockerfile = readFileSync("Dockerfile", "utf8");
  const inBin = [...busybox("--list"), .../for name in (.*?);/.exec(dockerfile)[1].split(" ")];
  expect([...IN_BIN].filter((name) => !inBin.includes(name))).toEqual([]);
  const builtins = busybox("sh", "-c", "help");
  expect([...SHELL_BUILTINS].filter((name) => !builtins.includes(name))).toEqual([]);
  for (const path of OUTSIDE_BIN) expect(dockerfile, basename(path)).toContain(path.slice(1));
});

test.each([
  ["A=1 B='x y' a 2>&1 >/dev/null | b && c; d &", "a b c d"],
  ['echo "one; two $(a "x") `b`" \'$(c)\' # d', "a b echo"],
  ["if ! a; then b; elif c; else d; fi; while e; do (f); done >log", "a b c d e f"],
  ["for x in one two; do a $x \\\n more; done", "a"],
  ["case $1 in\n one|two) a;;\n *) b\n;; esac; c", "a b c"],
  ["go() { a; }; go", "a"],
  ["cat <<EOF >file\nprose here\nEOF\na", "cat a"],
  ["[[ -e x && y = z ]] || echo $((1 + 2)) ${A:-b c}", "[[ echo"],
  ["timeout -s KILL 5 env A=1 /bin/sh -ec 'a | xargs -n1 b'", "timeout env /bin/sh a xargs b"],
  ["command -v a; trap b EXIT; find . -exec c {} +", "command trap b find c"],
  ["sh /scripts/a.sh; . /scripts/b", "sh /scripts/a.sh . /scripts/b"],
  ["function go { a; }; go", "a"],
  ["n=$(( (i + 1) * (2 - (j)) )); a", "a"],
  ["for x\nin one two; do a; done", "a"],
  ["cat <<'EOF'\n$(a)\nEOF\nb", "cat b"],
  ["cat <<END-TEXT\nprose\nEND-TEXT\na", "cat a"],
  ["echo $'it\\'s'; a; echo 'x'", "echo a"],
  ["diff x <(a -s)", "diff a"],
  ["xargs -I file a file; env -u name b; timeout -s hup 5 c", "xargs a env b timeout c"],
  ["find . -exec a {} \\; -exec b {} \\;", "find a b"],
  ["awk '{ print $1 }' x; awk '{ system($1) }' x", "awk $"],
  ["$(a) x", "a $"],
  ["cat x | sh", "cat sh $"],
])("the programs of %j are %s", (command, programs) => {
  expect(programsOf(command).join(" ")).toBe(programs);
});

test.each(["$(", "`", '"', "eval ", "env ", "(", "<<a ", "\\", "${", "$((", "$'", "find -exec "])(
  "a command of nothing but %j is read",
  (part) => {
    expect(programsOf(part.repeat(5001)).length).toBeLessThan(3);
  },
);
