import { type ChildProcess, spawn } from "node:child_process";

/** A child process, with what it has printed so far. */
export class LocalProcess {
  readonly #child: ChildProcess;
  /** The exit code; null if a signal ended it or it could not start. */
  readonly exited: Promise<number | null>;
  running = true;
  stdout = "";
  stderr = "";

  constructor([program = "", ...args]: string[], env: NodeJS.ProcessEnv) {
    this.#child = spawn(program, args, { env, stdio: ["ignore", "pipe", "pipe"] });
    for (const stream of ["stdout", "stderr"] as const) {
      this.#child[stream]?.setEncoding("utf8").on("data", (text: string) => {
        this[stream] += text;
      });
    }
    this.exited = new Promise<number | null>((resolve) =>
      this.#child.on("close", resolve).on("error", () => resolve(null)),
    ).finally(() => {
      this.running = false;
    });
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  signal(name: NodeJS.Signals): void {
    this.#child.kill(name);
  }

  stop(signal: NodeJS.Signals = "SIGTERM"): Promise<number | null> {
    this.signal(signal);
    return this.exited;
  }
}
