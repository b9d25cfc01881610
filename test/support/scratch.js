import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";
import { LocalProcess } from "../../cli/demo/local-process.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** The built command, as users run it. */
export const MIMIR = [process.execPath, join(ROOT, "dist/mimir.cjs")];

/** A folder that lasts for one test, holding `files`. */
export function scratch(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), "mimir-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** Ends the process with the test. */
export function owned(child) {
  onTestFinished(() => child.stop("SIGKILL"));
  return child;
}

export const startMimir = (args, env = {}) =>
  owned(new LocalProcess([...MIMIR, ...args], { PATH: process.env.PATH, ...env }));

export async function finished(child) {
  const code = await child.exited;
  return { code, stdout: child.stdout, stderr: child.stderr };
}

export const mimir = (args, env) => finished(startMimir(args, env));

/** The files that an app finds in a secrets folder, by path. */
export function filesIn(folder, prefix = "") {
  const entries = readdirSync(join(folder, prefix))
    .filter((name) => !name.startsWith(".."))
    .flatMap((name) => {
      const path = join(prefix, name);
      const stats = statSync(join(folder, path), { throwIfNoEntry: false });
      if (!stats) return [];
      return stats.isDirectory()
        ? Object.entries(filesIn(folder, path))
        : [[path, readFileSync(join(folder, path), "utf8")]];
    });
  return Object.fromEntries(entries);
}
