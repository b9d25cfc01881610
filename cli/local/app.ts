import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import type { Variable } from "../../agent/variables/variables.ts";
import { MimirError, systemCode } from "../../base/errors.ts";
import { isCredentialVariable } from "../../sources/credential-variables.ts";

const FORWARDED = ["SIGTERM", "SIGINT"] as const;

/** The COMMAND of `mimir run`. It gets the variables and, as in a pod, not the store's token. */
export class App {
  readonly #command: string[];
  readonly #variables: () => Variable[];
  #child?: ChildProcess;
  #restartRequested = false;
  #lastGood?: Variable[];

  constructor(command: string[], variables: () => Variable[]) {
    this.#command = command;
    this.#variables = variables;
  }

  /** Gives the exit code of its last run. */
  async run(): Promise<number> {
    for (const signal of FORWARDED) {
      process.on(signal, () => {
        this.#restartRequested = false;
        this.signal(signal);
      });
    }
    for (;;) {
      const exitCode = await this.#runOnce();
      if (!this.#restartRequested) return exitCode;
      this.#restartRequested = false;
    }
  }

  signal(name: string): void {
    this.#child?.kill(name as NodeJS.Signals);
  }

  restart(): void {
    this.#restartRequested = true;
    this.signal("SIGTERM");
  }

  #currentVariables(): Variable[] {
    try {
      this.#lastGood = this.#variables();
    } catch (error) {
      // The engine has logged the error. A restart goes on with the last good variables.
      if (!this.#lastGood) throw error;
    }
    return this.#lastGood;
  }

  async #runOnce(): Promise<number> {
    const [program = "", ...args] = this.#command;
    const inherited = Object.entries(process.env).filter(([name]) => !isCredentialVariable(name));
    const env = Object.fromEntries([...inherited, ...this.#currentVariables().map(({ name, value }) => [name, value])]);
    try {
      this.#child = spawn(program, args, { env, stdio: "inherit" });
      const [code, signal] = (await once(this.#child, "exit")) as [number | null, NodeJS.Signals];
      return code ?? 128 + constants.signals[signal];
    } catch (error) {
      const reason = `It cannot be started (${systemCode(error)}).`;
      throw new MimirError({
        code: "MIMIR_COMMAND",
        place: program,
        reason,
        remedy: "Check its name, and that it is executable.",
      });
    }
  }
}
