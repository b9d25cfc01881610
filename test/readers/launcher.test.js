import { spawnSync } from "node:child_process";
import { copyFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { launchScript } from "../../agent/variables/launch-script.ts";
import { APP_MOUNT_PATHS } from "../../plan/runtime-volume.ts";
import { scratch } from "../support/scratch.js";

/** Runs `command` through the real busybox, where the only program is Node under the name of an applet. */
function launch(command, env, checkPath) {
  const folder = scratch();
  copyFileSync("/bin/busybox", join(folder, "sh"));
  spawnSync("ln", ["-s", process.execPath, join(folder, "httpd")]);
  writeFileSync(
    join(folder, "launch.sh"),
    launchScript("export SECRET='x'\n", checkPath).replaceAll(APP_MOUNT_PATHS.bin, folder),
  );
  const options = { env: { PATH: `/nowhere:${folder}`, ...env }, encoding: "utf8" };
  return spawnSync(join(folder, "sh"), [join(folder, "launch.sh"), ...command], options);
}

const REPORT = [
  "httpd",
  "-p",
  "JSON.stringify({ pid: process.pid, name: process.argv0, args: process.argv.slice(1), env: process.env })",
];

test("the app keeps its process, its name and its arguments", () => {
  const { stdout, pid } = launch([...REPORT, "a b", "", "$x", "*"]);
  const report = JSON.parse(stdout);
  expect(report).toMatchObject({ pid, name: "httpd", args: ["a b", "", "$x", "*"], env: { SECRET: "x" } });
  expect(Object.keys(report.env).sort()).toEqual(["PATH", "PWD", "SECRET", "SHLVL"]);
});

test("variables whose names a shell cannot have reach the app", () => {
  const env = { "discovery.type": "single node", "-x": "two\nlines\\", "1st": "" };
  const { stdout, pid } = launch(REPORT, env);
  expect(JSON.parse(stdout)).toMatchObject({ pid, env: { ...env, SECRET: "x" } });
});

test("a command that the image lacks is named, though busybox has it", () => {
  expect(launch(["ls"])).toMatchObject({
    status: 127,
    stderr: expect.stringContaining("MIMIR_COMMAND ls: It is not on the image's PATH"),
  });
});

test("a program with = in its path starts, or beside an oddly named variable stops and prints no secret", () => {
  const program = join(scratch(), "v=1");
  symlinkSync(process.execPath, program);
  expect(launch([program, "-p", "process.env.SECRET"], {}, true)).toMatchObject({ status: 0, stdout: "x\n" });
  expect(launch([program], { "discovery.type": "one" }, true)).toMatchObject({
    status: 126,
    stdout: "",
    stderr: expect.stringMatching(/^MIMIR_COMMAND .*v=1: .*through a link without =\.\n$/),
  });
});
