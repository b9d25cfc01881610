import { execFile } from "node:child_process";
import { cpSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { ROOT, scratch } from "../support/scratch.js";

const MINUTES = 60_000;

// The settings of the `npm test` that runs this would steer the installs below.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(?!config_(registry|cafile|userconfig|globalconfig|cache))/.test(name),
  ),
);

const run = async (cwd, program, ...args) => (await promisify(execFile)(program, args, { cwd, env })).stdout;

/** The working tree as a new clone has it: nothing installed, nothing built. */
async function freshClone() {
  const clone = scratch();
  const files = (await run(ROOT, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard")).split("\0");
  for (const file of files.filter((name) => name && existsSync(join(ROOT, name))))
    cpSync(join(ROOT, file), join(clone, file));
  await run(clone, "git", "init", "-q");
  await run(clone, "git", "add", "-A");
  await run(clone, "git", "-c", "user.name=test", "-c", "user.email=test@example.test", "commit", "-qm", "snapshot");
  return clone;
}

async function demoAfterInstalling(...source) {
  const prefix = scratch();
  await run(prefix, "npm", "install", "--global", "--prefix", prefix, "--prefer-offline", ...source);
  return run(prefix, join(prefix, "bin/mimir"), "demo");
}

test("in a new clone `npm start` alone runs the demo, and so does the package that `npm pack` makes", {
  timeout: 10 * MINUTES,
}, async () => {
  const clone = await freshClone();
  expect(await run(clone, "npm", "start")).toContain("password=rotated-password");
  await run(clone, "npm", "pack");
  const tarball = readdirSync(clone).find((name) => name.endsWith(".tgz"));
  expect(await demoAfterInstalling(join(clone, tarball))).toContain("password=rotated-password");
});

test("installed from a git URL, `mimir demo` runs", { timeout: 10 * MINUTES }, async () => {
  expect(await demoAfterInstalling("--install-links", `git+file://${await freshClone()}`)).toContain(
    "password=rotated-password",
  );
});
