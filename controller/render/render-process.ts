import { type ChildProcess, spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { MimirError } from "../../base/errors.ts";
import { BUDGET, MIB, overBudget, scaled } from "./budget.ts";
import type { TaskReply, TaskRequest } from "./task.ts";

// A process, and not a thread: it can be killed inside a native call, its time and memory can be read from outside, and
// V8 ends the whole process when a heap runs out in the middle of one large allocation.

// Tests import this file as it is, and find the bundle where the build puts it.
const BUNDLE = join(__dirname, __filename.endsWith(".ts") ? "../../dist" : "", "render-process.cjs");
const NODE_FLAGS = [`--max-old-space-size=${BUDGET.heapMib.most}`, "--max-semi-space-size=2", "--v8-pool-size=1"];
// The heap, and room for Node itself and for Buffers, which no limit of V8 covers.
const MOST_BYTES = (BUDGET.heapMib.most + scaled(32)) * MIB;
// A process that has grown beyond this is not kept for the next task, whose budget its garbage would use up.
const MOST_BYTES_BETWEEN_TASKS = 40 * MIB;
const RETIRE_AFTER_SECONDS = 60;
// A core dump would hold secrets. The limit of time ends a process whose parent was killed.
const SHELL = `ulimit -c 0; ulimit -t ${2 * RETIRE_AFTER_SECONDS}; exec "$@"`;
const WATCH_INTERVAL = 25;
const IDLE_TIMEOUT = 5000;

interface Terms {
  /** The processor time that is left. */
  seconds: number;
  place: string;
  stop: AbortSignal;
}

const idle = new Map<ChildProcess, NodeJS.Timeout>();

/** Runs a task in a child process, which is killed if it passes its time or its memory. */
export async function runInProcess<Output>(request: TaskRequest, terms: Terms): Promise<TaskReply<Output>> {
  terms.stop.throwIfAborted();
  const child = takeIdle() ?? start();
  try {
    const before = usageOf(child).seconds;
    const reply = await supervise<Output>(child, request, { ...terms, seconds: before + terms.seconds });
    // Unlike the task's own figure, this holds the start of the process and the decoding of the request.
    const seconds = Math.max(reply.seconds, usageOf(child).seconds - before);
    keepOrRetire(child);
    return { ...reply, seconds };
  } catch (error) {
    child.kill("SIGKILL");
    throw error;
  }
}

function start(): ChildProcess {
  // Secrets reach it over its channel alone. It gets no credential of ours, and what V8 prints as it dies goes nowhere.
  const child = spawn("/bin/sh", ["-c", SHELL, "sh", process.execPath, ...NODE_FLAGS, BUNDLE], {
    env: { TZ: process.env.TZ, MIMIR_MEMORY_LIMIT: process.env.MIMIR_MEMORY_LIMIT },
    stdio: ["ignore", "ignore", "ignore", "ipc"],
    serialization: "advanced",
  });
  child.on("error", () => idle.delete(child)).on("exit", () => idle.delete(child));
  // During a task, the timer that watches it keeps this process alive.
  child.unref();
  child.channel?.unref();
  return child;
}

function takeIdle(): ChildProcess | undefined {
  const [[child, timer] = []] = idle;
  clearTimeout(timer);
  if (child) idle.delete(child);
  return child;
}

function keepOrRetire(child: ChildProcess): void {
  const retire = (): void => {
    idle.delete(child);
    child.kill("SIGKILL");
  };
  const { seconds, bytes } = usageOf(child);
  if (seconds > RETIRE_AFTER_SECONDS || bytes > MOST_BYTES_BETWEEN_TASKS) retire();
  else idle.set(child, setTimeout(retire, IDLE_TIMEOUT).unref());
}

/** Here `terms.seconds` is the most that the process may have used in all. */
function supervise<Output>(child: ChildProcess, request: TaskRequest, terms: Terms): Promise<TaskReply<Output>> {
  const { seconds, place, stop } = terms;
  let cleanUp = (): void => {};
  return new Promise<TaskReply<Output>>((resolve, reject) => {
    const watch = setInterval(() => {
      const usage = usageOf(child);
      if (stop.aborted) reject(stop.reason);
      else if (usage.bytes > MOST_BYTES) reject(overBudget("heapMib", place));
      else if (usage.seconds > seconds) reject(overBudget("seconds", place));
    }, WATCH_INTERVAL);
    // V8 aborts or traps when the heap is full.
    const onEnd = (_: unknown, signal?: string | null): void =>
      reject(/^SIG(ABRT|TRAP|ILL)$/.test(signal ?? "") ? overBudget("heapMib", place) : processLost(place));
    child.on("message", resolve).on("exit", onEnd).on("error", onEnd);
    cleanUp = () => {
      clearInterval(watch);
      child.off("message", resolve).off("exit", onEnd).off("error", onEnd);
    };
    // A send fails when the process has died, and the signal that its exit brings says why.
    child.send?.(request, () => {});
  }).finally(() => cleanUp());
}

/** Its processor time, and the memory that it shares with no other process. Without Linux's /proc, both stay 0. */
function usageOf({ pid }: ChildProcess): { seconds: number; bytes: number } {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "latin1");
    const [user, system] = stat.slice(stat.lastIndexOf(")")).split(" ").slice(12, 14);
    const kibibytes = /RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "latin1"))?.[1] ?? 0;
    // The kernel gives times in hundredths of a second.
    return { seconds: (Number(user) + Number(system)) / 100, bytes: Number(kibibytes) * 1024 };
  } catch {
    return { seconds: 0, bytes: 0 };
  }
}

function processLost(place: string): MimirError {
  return new MimirError({
    code: "MIMIR_RENDER_INTERRUPTED",
    place,
    reason: "The process that renders it could not start, or was ended.",
    remedy: "It is tried again. If this lasts, check the limits on memory and processes of Mimir's own pod.",
  });
}
