import type { ERROR_CATALOGUE } from "./error-catalogue.ts";
import { printable, printableLine } from "./printable.ts";

export type ErrorCode = keyof typeof ERROR_CATALOGUE;

export interface Fault {
  code: ErrorCode;
  /** An annotation, a store path, or `file:line:column`. */
  place: string;
  /** A sentence built from paths, key names and types: never from a value or a parser's own message. */
  reason: string;
  remedy: string;
  /** Lines shown below the message, such as a template's source line with a caret. */
  excerpt?: string;
}

/** Every failure that a user can see. Its message is safe to log. */
export class MimirError extends Error {
  readonly fault: Fault;

  constructor(fault: Fault) {
    super(describeFault(fault));
    this.fault = fault;
  }

  get code(): ErrorCode {
    return this.fault.code;
  }
}

export function describeFault({ code, place, reason, remedy, excerpt }: Fault): string {
  const line = printableLine(`${code} ${place}: ${reason} ${remedy}`.trimEnd());
  return excerpt ? `${line}\n${printable(excerpt)}` : line;
}

/** The `ENOENT` kind of code on a system error. */
export function systemCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null)?.code;
  return typeof code === "string" ? code : undefined;
}

/** An error that we did not foresee may quote a secret, so only its type and code are kept. */
export function asMimirError(error: unknown, place: string): MimirError {
  if (error instanceof MimirError) return error;
  const kind = systemCode(error) ?? (error instanceof Error ? error.name : typeof error);
  return new MimirError({
    code: "MIMIR_INTERNAL",
    place,
    reason: `Mimir met an error that it does not expect (${kind}).`,
    remedy: "Please report it, with the manifest or the command that led to it.",
  });
}

/** Several failures travel as an AggregateError. Those that say the same are given once. */
export function errorsIn(error: unknown, place: string): MimirError[] {
  const errors = (error instanceof AggregateError ? error.errors : [error]).map((each) => asMimirError(each, place));
  return [...new Map(errors.map((each) => [each.message, each])).values()];
}
