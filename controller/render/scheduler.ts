import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { MimirError } from "../../base/errors.ts";
import { FairQueue } from "../../base/fair-queue.ts";
import { withLimits } from "../../templates/limits.ts";
import { BUDGET, checkBudget } from "./budget.ts";
import { runInProcess } from "./render-process.ts";
import { type Guard, perform, secondsSince, type Task, type TaskReply, TooCostly } from "./task.ts";

// The queues belong to the process, as do the thread and the memory that they share out.
const mainThread = new FairQueue({ total: 1 });
// With two, a namespace that is always rendering leaves one free. More would not fit in the chart's memory limits.
const processes = new FairQueue({ total: 2, each: 1 });

// The allowance on the main thread. Ordinary templates stay far below it, so most installations never start a process.
const MAIN_THREAD_LIMITS = {
  steps: 15_000,
  seconds: 0.02,
  outputBytes: 65_536,
  stringBytes: 65_536,
  items: 2000,
  documentBytes: 16_384,
  documentItems: 2000,
  yamlBytes: 2048,
  patternSize: 200,
};

/** Runs the tasks of one render, in turns with other namespaces, and holds them to one budget of time. */
export class Scheduler {
  readonly #namespace: string;
  readonly #place: string;
  #seconds: number;
  #costly = false;

  /** `place` is what errors call the resource. `seconds` have been spent already. */
  constructor(namespace: string, place: string, seconds = 0) {
    this.#namespace = namespace;
    this.#place = place;
    this.#seconds = seconds;
  }

  get seconds(): number {
    return this.#seconds;
  }

  /** Rejects with a MimirError or an AggregateError of them, or with anything once `stop` has come. */
  async run<Input, Output>(task: Task<Input, Output>, input: Input, stop: AbortSignal): Promise<Output> {
    if (!this.#costly && task.isSmall(input)) {
      const reply = await mainThread.run(this.#namespace, () => takeTurn(task, input), stop);
      if (reply) return this.#outputOf(reply);
      this.#costly = true;
    }
    const terms = { seconds: BUDGET.seconds.most - this.#seconds, place: this.#place, stop };
    const run = (): Promise<TaskReply<Output>> => runInProcess({ name: task.name, input }, terms);
    return this.#outputOf(await processes.run(this.#namespace, run, stop));
  }

  #outputOf<Output>(reply: TaskReply<Output>): Output {
    this.#seconds += reply.seconds;
    checkBudget("seconds", this.#seconds, this.#place);
    if ("output" in reply) return reply.output;
    const errors = reply.faults.map((fault) => new MimirError(fault));
    throw errors.length === 1 ? errors[0] : new AggregateError(errors);
  }
}

let busyUntil = 0;

async function takeTurn<Input, Output>(
  task: Task<Input, Output>,
  input: Input,
): Promise<TaskReply<Output> | undefined> {
  // After a slow task the thread is left alone for as long again, since a renewal takes many turns of the event loop.
  const pause = busyUntil - performance.now();
  await (pause > 2 ? sleep(pause) : nextTurn());
  const start = process.cpuUsage();
  const reply = await perform(task, input, mainThreadGuard()).catch(() => undefined);
  busyUntil = performance.now() + 1000 * secondsSince(start);
  return reply;
}

function mainThreadGuard(): Guard {
  // From the first piece on, so that loading a library does not count.
  let start: NodeJS.CpuUsage | undefined;
  return (work) => {
    start ??= process.cpuUsage();
    const done = secondsSince(start) <= MAIN_THREAD_LIMITS.seconds && withLimits(MAIN_THREAD_LIMITS, work);
    if (!done) throw new TooCostly();
    return done.result;
  };
}
