import { errorsIn, type Fault } from "../../base/errors.ts";

/** Runs one synchronous piece of a task. On the main thread it throws `TooCostly` once the small allowance is used. */
export type Guard = <Result>(work: () => Result) => Result;

export const unguarded: Guard = (work) => work();

/** The task is not one for the main thread, and starts again in a process of its own. */
export class TooCostly extends Error {}

/** Work whose cost a tenant chooses. It does no I/O, and its input and output can be sent to another process. */
export interface Task<Input, Output> {
  /** cli/render-process.ts finds it by this. */
  name: string;
  /** Whether what no guard can interrupt, such as parsing, is sure to be quick. */
  isSmall(input: Input): boolean;
  run(input: Input, guard: Guard): Promise<Output>;
}

export interface TaskRequest {
  name: string;
  input: unknown;
}

export type TaskReply<Output> = ({ output: Output } | { faults: Fault[] }) & { seconds: number };

/** Processor time of all threads, so it also holds the garbage collection that the work caused. */
export function secondsSince(start: NodeJS.CpuUsage): number {
  const { user, system } = process.cpuUsage(start);
  return (user + system) / 1e6;
}

/** Rejects only with `TooCostly`. */
export async function perform<Input, Output>(
  task: Task<Input, Output>,
  input: Input,
  guard: Guard,
): Promise<TaskReply<Output>> {
  const start = process.cpuUsage();
  try {
    const output = await task.run(input, guard);
    return { output, seconds: secondsSince(start) };
  } catch (error) {
    if (error instanceof TooCostly) throw error;
    return { faults: errorsIn(error, task.name).map(({ fault }) => fault), seconds: secondsSince(start) };
  }
}
