import { MimirError } from "../../base/errors.ts";

export function actionError(action: string, reason: string, remedy: string): MimirError {
  return new MimirError({ code: "MIMIR_ACTION_FAILED", place: `on-change ${action}`, reason, remedy });
}
