import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { MimirError } from "../../base/errors.ts";
import { print } from "../output.ts";
import type { LocalProcess } from "./local-process.ts";

const STEP_TIMEOUT = 30_000;

/** One run of the demo: its temporary folder, its numbered output, and the clean-up that runs however it ends. */
export class DemoSession {
  readonly folder = mkdtempSync(join(tmpdir(), "mimir-demo-"));
  readonly mimir = [process.execPath, process.argv[1] as string];
  readonly #cleanups: (() => unknown)[] = [() => rmSync(this.folder, { recursive: true, force: true })];
  readonly #interrupted: AbortSignal;
  #step = 0;

  constructor(interrupted: AbortSignal) {
    this.#interrupted = interrupted;
  }

  say(line: string, detail = ""): void {
    print(`${String(++this.#step).padStart(2)}. ${line}`);
    if (detail) print(detail.trimEnd().replace(/^/gm, "      "));
  }

  atEnd(cleanup: () => unknown): void {
    this.#cleanups.push(cleanup);
  }

  keep(child: LocalProcess): LocalProcess {
    this.atEnd(() => child.stop("SIGKILL"));
    return child;
  }

  async cleanUp(): Promise<void> {
    for (const cleanup of this.#cleanups.splice(0).reverse()) await cleanup();
  }

  /** Polls `probe` until it gives a value. Fails with the child's log if the child exits or time runs out first. */
  async until<Value>(what: string, child: LocalProcess, probe: () => Value | undefined | false): Promise<Value> {
    for (const deadline = Date.now() + STEP_TIMEOUT; !this.#interrupted.aborted; await sleep(25)) {
      const value = probe();
      if (value) return value;
      if (!child.running || Date.now() > deadline) throw failure(what, "It did not happen.", child.stderr);
    }
    throw failure(what, "The demo was interrupted.", "");
  }

  async succeed(what: string, child: LocalProcess): Promise<LocalProcess> {
    await this.until(what, this.keep(child), () => !child.running);
    if ((await child.exited) !== 0) throw failure(what, "It failed.", child.stderr);
    return child;
  }
}

function failure(place: string, reason: string, excerpt: string): MimirError {
  return new MimirError({ code: "MIMIR_DEMO", place, reason, remedy: excerpt && "Its log follows.", excerpt });
}
