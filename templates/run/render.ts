import { asMimirError, MimirError } from "../../base/errors.ts";
import { Failure, locate } from "../failure.ts";
import type { RenderOptions, TemplateHost } from "../host.ts";
import { overLimit } from "../limits.ts";
import { type Program, Run } from "./run.ts";
import { runTemplate } from "./statements.ts";

export function render(program: Program, host: TemplateHost, { onMissingKey }: RenderOptions = {}): Buffer | undefined {
  const run = new Run(program, host, onMissingKey !== undefined);
  try {
    runTemplate(run, "", { value: null, sensitive: false });
  } catch (error) {
    // An error after skipped code is held back: an earlier one may be hiding there, and a complete pass will show it.
    if (run.gaps === 0) throw locate(program.source, asFailure(error), run.at);
  }
  if (run.gaps > 0) return undefined;
  for (const warning of run.warnings?.values() ?? []) onMissingKey?.(locate(program.source, warning));
  return run.output.toBuffer();
}

export function asFailure(error: unknown): Failure {
  if (error instanceof Failure) return error;
  // Blocks, parentheses and calls that are each within their limit can still fill the stack together.
  if (error instanceof RangeError && error.message.includes("call stack")) return overLimit("calls");
  const { code, place, reason, remedy } = asMimirError(error, "").fault;
  return new Failure({ code, reason: error instanceof MimirError ? `${place}: ${reason}` : reason, remedy });
}
