import { type Fault, MimirError } from "../base/errors.ts";

/**
 * - `unavailable`: an outage. It may pass by itself, so even the first render tries again.
 * - `missing`: nothing is at the path.
 * - `denied`: either a policy refuses, or the login has died.
 * - `rejected`: the request is wrong, and will fail until somebody changes something.
 * - `revoked`: the source itself says that a lease or a login has ended.
 * - `unrenewable`: a lease or a login still works, but the source will never extend it.
 */
export type Failure = "unavailable" | "missing" | "denied" | "rejected" | "revoked" | "unrenewable";

export class SourceError extends MimirError {
  readonly kind: Failure;
  /** The milliseconds that the source asked us to wait. */
  readonly retryAfter?: number;

  constructor(kind: Failure, fault: Fault, reply: { retryAfter?: number } = {}) {
    super(fault);
    this.kind = kind;
    this.retryAfter = reply.retryAfter;
  }
}

export function failedWith(error: unknown, ...kinds: Failure[]): error is SourceError {
  return error instanceof SourceError && kinds.includes(error.kind);
}
