import { MimirError, systemCode } from "../base/errors.ts";

export interface Call {
  verb: string;
  place: string;
  contentType?: string;
}

export class KubernetesError extends MimirError {
  readonly status: number | undefined;

  constructor({ verb, place }: Call, cause: unknown) {
    const { code } = cause as { code?: unknown };
    const status = typeof code === "number" ? code : undefined;
    const outcome = status ? `answered ${status}` : `could not be reached (${systemCode(cause) ?? "no answer"})`;
    super({
      code: "MIMIR_KUBERNETES",
      place,
      reason: `The API server ${outcome} when asked to ${verb} it.`,
      remedy:
        status === 401 || status === 403
          ? `Grant ${verb} on it to Mimir's service account.`
          : "Check the API server, and any network policy on the way to it.",
    });
    this.status = status;
  }
}

/** For `.catch`: turns these statuses of the API server into a value. */
export function onStatus<Value>(statuses: number[], value: Value): (error: unknown) => Value {
  return (error) => {
    if (error instanceof KubernetesError && statuses.includes(error.status ?? 0)) return value;
    throw error;
  };
}
