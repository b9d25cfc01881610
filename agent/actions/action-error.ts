import { MimirError } from "../../base/errors.ts";
import { terms } from "../../base/terms.ts";

export function actionError(action: string, reason: string, remedy: string): MimirError {
  return new MimirError({ code: "MIMIR_ACTION_FAILED", place: `${terms().onChange} ${action}`, reason, remedy });
}

/** The pod or the agent is ending, so the action was not carried out. That is no failure, and it is not tried again. */
export class ActionCancelled extends Error {}
