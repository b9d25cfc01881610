import { once } from "node:events";
import { systemCode } from "../../base/errors.ts";
import { isPlanVariable } from "../../plan/encoding.ts";
import { isCredentialVariable } from "../../sources/credential-variables.ts";
import { actionError } from "./action-error.ts";

const TIMEOUT = 30_000;

/** Runs a command in the agent's shell. Its output is dropped, since it may print the files. */
export async function execute(command: string, cwd: string, stop: AbortSignal, timeout = TIMEOUT): Promise<void> {
  const { spawn } = await import("node:child_process");
  stop.throwIfAborted();
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !isPlanVariable(name) && !isCredentialVariable(name)),
  );
  // A process group of its own, so that a timeout also ends what it started.
  const child = spawn("/bin/sh", ["-c", command], { cwd, env, stdio: "ignore", detached: true });
  let timedOut = false;
  const kill = (): void => {
    timedOut = true;
    try {
      if (child.pid) process.kill(-child.pid, "SIGKILL");
    } catch {
      // It has just ended.
    }
  };
  const timer = setTimeout(kill, timeout);
  stop.addEventListener("abort", kill);
  const outcome = await once(child, "exit").then(
    ([code, signal]) => (code === 0 ? undefined : `ended with ${signal ?? `exit code ${code}`}`),
    (error: unknown) => `could not be started (${systemCode(error)})`,
  );
  clearTimeout(timer);
  stop.removeEventListener("abort", kill);
  if (outcome === undefined) return;
  const reason = `The command ${timedOut ? `ran for over ${timeout / 1000}s` : outcome}.`;
  throw actionError("exec", reason, "Run it with `kubectl exec -c mimir-agent` to see its output.");
}
