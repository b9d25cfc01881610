import { digestOf } from "../../../base/envelope.ts";
import type { Generated } from "../../host.ts";
import type { Run } from "../../run/run.ts";

/** The traits of a function with a random result. Its calls are counted, so none may run ahead of a skipped one. */
export const DRAWS = { state: "writes", sensitive: true } as const;

const callCounts = new WeakMap<Run, Map<string, number>>();

/**
 * A template is rendered many times. Were a random value new each time, its file would never stop changing, and a write
 * that takes it as an argument would be repeated for ever. So the host remembers each by the `inputs` that it is made
 * from. Two calls with the same inputs in one template still get different values.
 */
export function generate(run: Run, inputs: unknown[], make: () => Generated): string {
  const call = digestOf([run.program.source.name, ...inputs]);
  const counts = callCounts.get(run) ?? new Map<string, number>();
  const count = (counts.get(call) ?? 0) + 1;
  callCounts.set(run, counts.set(call, count));
  return run.host.remember(`${call} ${count}`, make);
}
