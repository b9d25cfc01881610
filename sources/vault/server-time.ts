import type { JsonObject } from "../../base/json.ts";
import type { Reply } from "./reply.ts";

const dates = new WeakMap<JsonObject, number>();

// The Date header is rounded down to the second, so a smaller difference than this says nothing about the clocks.
const TOLERANCE = 2000;

/** Keeps a reply's Date header, for those who are given its body alone. */
export function noteDate({ body, date }: Reply): void {
  if (body && date !== undefined) dates.set(body, date);
}

/**
 * What Vault's clock showed when a request left, given what our wall clock showed then and when the reply came.
 * Where the clocks differ it errs on the late side, which makes a credential seem to end sooner.
 */
export function serverTimeOf(reply: JsonObject, askedAt: number, answeredAt: number): number {
  const date = dates.get(reply) ?? askedAt;
  return date > askedAt - TOLERANCE && date < answeredAt + TOLERANCE ? askedAt : date + 1000;
}
