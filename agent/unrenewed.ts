import { MimirError } from "../base/errors.ts";
import type { CacheEntry } from "../engine/cache/cache-entry.ts";
import type { Plan } from "../plan/plan.ts";
import { labelOf } from "../sources/request.ts";
import { OWN_TOKEN_PATH } from "./renderers/token-files.ts";

interface Unrenewed {
  path: string;
  /** As in 2030-01-31T12:00:00.000Z. */
  expires: string;
  warning: MimirError;
}

/** The credentials that end while no agent runs, the soonest first. `lead` is the engine's clock less the wall clock. */
export function unrenewedCredentials(entries: Iterable<CacheEntry>, plan: Plan, lead: number): Unrenewed[] {
  // The first token file is in the agent's own home folder. Only a second one reaches the app.
  const appHasToken = (plan.tokenFiles?.length ?? 0) > 1;
  const remedy = plan.sharing
    ? "Remove agent-pre-populate-only if the app outlives it."
    : "Use the sidecar mode if the app outlives it.";
  return [...entries]
    .filter((entry) => endOf(entry) < Infinity && (appHasToken || entry.request.path !== OWN_TOKEN_PATH))
    .sort((a, b) => endOf(a) - endOf(b))
    .map((entry) => {
      const path = entry.request.path === OWN_TOKEN_PATH ? "token" : labelOf(entry.request);
      const expires = new Date(endOf(entry) - lead).toISOString();
      const reason = `In init mode nothing renews this credential, which ends at ${expires}.`;
      return { path, expires, warning: new MimirError({ code: "MIMIR_NOT_RENEWED", place: path, reason, remedy }) };
    });
}

/** A password that the store rotates by itself ends then, though it has no lease. */
function endOf({ cached, endsAt }: CacheEntry): number {
  return cached?.refreshPolicy.kind === "rotation" ? cached.refreshPolicy.rotatesAt : endsAt;
}
