import { spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import type { Variable } from "../../agent/files/variables.ts";
import { isTokenVariable } from "../../agent/secrets/session.ts";
import { MimirError, systemCode } from "../../base/errors.ts";

const FORWARDED = ["SIGTERM", "SIGINT"] as const;

/** Runs the command with the variables and, as in a pod, without the store's token. Gives its exit code. */
export async function runApp([program = "", ...args]: string[], variables: Variable[]): Promise<number> {
  const inherited = Object.entries(process.env).filter(([name]) => !isTokenVariable(name));
  const env = Object.fromEntries([...inherited, ...variables.map(({ name, value }) => [name, value])]);
  try {
    const child = spawn(program, args, { env, stdio: "inherit" });
    for (const signal of FORWARDED) process.on(signal, () => child.kill(signal));
    const [code, signal] = (await once(child, "exit")) as [number | null, NodeJS.Signals];
    return code ?? 128 + constants.signals[signal];
  } catch (error) {
    const tooLarge = systemCode(error) === "E2BIG";
    throw new MimirError({
      code: "MIMIR_COMMAND",
      place: program,
      reason: `It cannot be started (${systemCode(error)}).`,
      remedy: tooLarge
        ? "A variable holds at most 128 KiB: read the file instead."
        : "Check its name, and that it is executable.",
    });
  }
}
