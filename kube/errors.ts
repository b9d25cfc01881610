import { type Fault, MimirError, systemCode } from "../base/errors.ts";

export interface FailedRequest {
  verb: string;
  /** What the error calls the request: the caller's label, or else the path. */
  label: string;
  /** The HTTP status. Absent if no usable answer came. */
  status?: number;
  /** The network's or the credential plugin's error. */
  cause?: unknown;
}

export class KubernetesError extends MimirError {
  readonly status: number | undefined;

  constructor(request: FailedRequest, fault = faultOf(request)) {
    super(fault);
    this.status = request.status;
  }
}

/** Never includes the API server's own message, which can quote the request and so a secret in it. */
function faultOf({ verb, label, status, cause }: FailedRequest): Fault {
  const outcome = status ? `answered ${status}` : `could not be reached (${systemCode(cause) ?? "no answer"})`;
  const remedy =
    status === 401 || status === 403
      ? `Grant ${verb} on it to Mimir's service account.`
      : "Check the API server, and any network policy on the way to it.";
  const reason = `The API server ${outcome} when asked to ${verb} it.`;
  return { code: "MIMIR_KUBERNETES", place: label, reason, remedy };
}

/** For `.catch`: gives `value` if the API server answered with one of these HTTP statuses, and otherwise rethrows. */
export function onStatus<Value>(statuses: number[], value: Value): (error: unknown) => Value {
  return (error) => {
    if (error instanceof KubernetesError && statuses.includes(error.status ?? 0)) return value;
    throw error;
  };
}
