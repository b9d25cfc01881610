import { asMimirError, type ErrorCode, type Fault, MimirError } from "../../base/errors.ts";
import { printable } from "../../base/printable.ts";
import { ApiRefusal } from "./cluster.ts";
import { cut } from "./reported.ts";

export interface Check {
  name: string;
  /** `skipped`: it could not be checked from here, which is no fault of the installation, and no proof of its health. */
  status: "ok" | "warning" | "failed" | "skipped";
  message: string;
  code?: ErrorCode;
  remedy?: string;
  /** As `NAMESPACE/NAME`: all the objects that a line is about, of which its message may name only the first. */
  objects?: string[];
}

/** What a check found. `CheckRunner.add` gives it its name. */
export interface Result extends Omit<Check, "name"> {
  /** Ends the message. It holds what differs between objects that share a cause, such as a time. */
  details?: string;
  /** For `skipped`: there was something to look at, and a missing right or answer kept it from view. */
  unseen?: true;
}

export const isFailed = ({ status }: Result): boolean => status === "failed";

export const ok = (message: string): Result => ({ status: "ok", message });

const problem =
  (status: "failed" | "warning") =>
  (code: ErrorCode, message: string, remedy: string): Result => ({ status, code, message, remedy });
export const failed = problem("failed");
export const warning = problem("warning");
export const skipped = (message: string, remedy: string): Result => ({ status: "skipped", message, remedy });

export const unseen = (message: string, remedy: string): Result => ({ ...skipped(message, remedy), unseen: true });

export const failedWithFault = ({ code, place, reason, remedy }: Fault): Result =>
  failed(code, `${place}: ${reason}`, remedy);

export const warningOfFault = (fault: Fault): Result => ({ ...failedWithFault(fault), status: "warning" });

export const failedWithError = (error: unknown): Result => failedWithFault(asMimirError(error, "doctor").fault);

/** Undefined if the API server refuses the request or does not answer in time. `gaps` then gets the reason. */
export async function unlessRefused<Value>(request: Promise<Value>, gaps: Result[]): Promise<Value | undefined> {
  try {
    return await request;
  } catch (error) {
    if (!(error instanceof ApiRefusal)) throw error;
    gaps.push(skipped(error.fault.reason, error.fault.remedy));
    return undefined;
  }
}

const MOST_CHARACTERS = 4000;
const WIDTH = { status: 9, name: 14 };

/** One run of `mimir doctor`. It collects the checks, and passes each to `onCheck` as soon as it is made. */
export class CheckRunner {
  readonly checks: Check[] = [];
  /** The names of the checks that had a result marked `unseen`. */
  readonly hindered = new Set<string>();
  readonly #onCheck: (check: Check) => void;

  constructor(onCheck: (check: Check) => void) {
    this.#onCheck = onCheck;
  }

  add(name: string, ...results: Result[]): void {
    for (const { details, unseen: isUnseen, ...result } of results) {
      if (isUnseen) this.hindered.add(name);
      const message = [cut(result.message, MOST_CHARACTERS), details].filter(Boolean).join(" ");
      const check = { name, ...result, message, remedy: result.remedy && cut(result.remedy, MOST_CHARACTERS) };
      this.checks.push(check);
      this.#onCheck(check);
    }
  }

  /** Turns a step's error into a check and goes on, so that someone with few rights still gets the other checks. */
  async attempt<Value>(name: string, step: () => Promise<Value>): Promise<Value | undefined> {
    try {
      return await step();
    } catch (error) {
      if (!(error instanceof MimirError) || error.code === "MIMIR_NO_CLUSTER") throw error;
      const { fault } = error;
      this.add(name, error instanceof ApiRefusal ? unseen(fault.reason, fault.remedy) : failedWithFault(fault));
      return undefined;
    }
  }

  async run(name: string, step: () => Promise<Result | Result[]>): Promise<void> {
    this.add(name, ...[(await this.attempt(name, step)) ?? []].flat());
  }
}

export function describeCheck({ name, status, code, message, remedy }: Check): string {
  const indent = " ".repeat(WIDTH.status + WIDTH.name);
  const text = [code ? `${code} ${message}` : message, ...(remedy ? [remedy] : [])].join("\n");
  return status.padEnd(WIDTH.status) + name.padEnd(WIDTH.name) + printable(text).replaceAll("\n", `\n${indent}`);
}
