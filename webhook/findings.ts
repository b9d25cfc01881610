import { type Fault, MimirError } from "../base/errors.ts";

/** Collects everything that is wrong with a pod, so that one refusal can list it all. */
export class Findings {
  readonly problems: Fault[] = [];
  readonly warnings: Fault[] = [];

  refuse(problem: Fault): void {
    this.problems.push(problem);
  }

  refuseValue(place: string, reason: string, remedy: string): void {
    this.refuse({ code: "MIMIR_VALUE_INVALID", place, reason, remedy });
  }

  warn(warning: Fault): void {
    this.warnings.push(warning);
  }

  /** Runs `step`. If it throws a MimirError, records that as a problem and gives undefined. */
  attempt<Result>(step: () => Result): Result | undefined {
    try {
      return step();
    } catch (error) {
      return this.record(error);
    }
  }

  record(error: unknown): undefined {
    if (!(error instanceof MimirError)) throw error;
    this.refuse(error.fault);
  }
}
