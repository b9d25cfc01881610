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
  /** Whether it is the login that failed, and not the request for a secret. Such an error names no secret's path. */
  readonly concernsLogin?: boolean;

  constructor(kind: Failure, fault: Fault, details: { retryAfter?: number; concernsLogin?: boolean } = {}) {
    super(fault);
    this.kind = kind;
    this.retryAfter = details.retryAfter;
    this.concernsLogin = details.concernsLogin;
  }
}

/** The error for a login that the source does not accept. */
export function deadLogin(kind: Failure, fault: Omit<Fault, "code">): SourceError {
  return new SourceError(kind, { code: "MIMIR_TOKEN_DEAD", ...fault }, { concernsLogin: true });
}

export function failedWith(error: unknown, ...kinds: Failure[]): error is SourceError {
  return error instanceof SourceError && kinds.includes(error.kind);
}
