import { type Annotations, readAnnotations } from "../annotations/read.ts";
import { type KeyOf, PREFIX } from "../annotations/schema.ts";
import type { Findings } from "../findings.ts";
import { MIMIR_ONLY_ANNOTATIONS } from "./schema.ts";
import type { PodValues, Settings } from "./settings.ts";

/** For each of Mimir's annotations that has one, the equivalent annotation of vault-k8s. */
const COUNTERPARTS: Record<string, keyof PodValues> = {
  "store-address": "service",
  "store-namespace": "namespace",
  "auth-path": "auth-path",
  refresh: "template-static-secret-render-interval",
  "renew-at": "template-lease-renewal-threshold",
  "log-level": "log-level",
  "cpu-request": "agent-requests-cpu",
  "cpu-limit": "agent-limits-cpu",
  "memory-request": "agent-requests-mem",
  "memory-limit": "agent-limits-mem",
};

// Vault Agent's defaults. The empty audience means the API server's, which roles made for vault-k8s expect.
const DEFAULTS = { perms: "0644", refresh: "5m", "token-audience": "" };

/** Translates the settings that both dialects have into Mimir's annotations. */
export function sharedSettings(all: Record<string, unknown>, settings: Settings, findings: Findings): Annotations {
  const own: Record<string, unknown> = Object.fromEntries(
    Object.entries(DEFAULTS).map(([name, value]) => [PREFIX + name, value]),
  );
  for (const place of Object.keys(all).filter((key) => key.startsWith(PREFIX) && key !== `${PREFIX}status`)) {
    if (MIMIR_ONLY_ANNOTATIONS.includes(place.slice(PREFIX.length))) {
      own[place] = all[place];
      continue;
    }
    const reason = `It has no effect on a pod that opts in with ${settings.keyOf("agent-inject")}.`;
    const remedy = `Remove it, or move the whole pod to Mimir's annotations with ${PREFIX}inject.`;
    findings.refuse({ code: "MIMIR_TWO_DIALECTS", place, reason, remedy });
  }
  const annotations = readAnnotations(own, findings);
  for (const [name, theirs] of Object.entries(COUNTERPARTS)) {
    if (settings.pod[theirs] !== undefined) Object.assign(annotations.pod, { [name]: settings.pod[theirs] });
  }
  return annotations;
}

export const counterpartKeys =
  ({ keyOf }: Settings): KeyOf =>
  (name) =>
    keyOf(COUNTERPARTS[name] ?? name);
