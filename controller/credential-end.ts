import { MimirError } from "../base/errors.ts";
import type { FileHealth } from "../engine/health.ts";

// With no failure to show, its replacement may be only a moment away.
const GRACE = 10_000;

/** The wall time from which a credential in the published files counts as ended. */
export const endOfCredentials = ({ expiresAt = Infinity, error }: FileHealth): number =>
  expiresAt + (error ? 0 : GRACE);

export function credentialEnded(place: string, cause: FileHealth["error"]): MimirError {
  return new MimirError({
    code: "MIMIR_CREDENTIAL_EXPIRED",
    place,
    reason: `A credential in it has ended, and ${cause ? "could not be replaced" : "its replacement is overdue"}.`,
    remedy: cause
      ? "Mimir keeps trying. Remove the cause:"
      : "Check that the store and its secrets engine answer promptly.",
    excerpt: cause?.message,
  });
}
