import { type Fault, MimirError } from "../base/errors.ts";

/**
 * - `unavailable`: may pass by itself, so even the first render tries again.
 * - `missing`: nothing is at the path.
 * - `denied`: a 403, which is either a policy's refusal or a dead token.
 * - `rejected`: will stay so until somebody changes something.
 */
export type Failure = "unavailable" | "missing" | "denied" | "rejected";

export class SourceError extends MimirError {
  readonly kind: Failure;
  readonly status?: number;
  /** Milliseconds. */
  readonly retryAfter?: number;

  constructor(kind: Failure, fault: Fault, reply: { status?: number; retryAfter?: number } = {}) {
    super(fault);
    this.kind = kind;
    this.status = reply.status;
    this.retryAfter = reply.retryAfter;
  }
}

export function failedWith(error: unknown, ...kinds: Failure[]): error is SourceError {
  return error instanceof SourceError && kinds.includes(error.kind);
}
