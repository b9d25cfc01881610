import { mimirKey } from "../annotations/schema.ts";
import { EVENT_PROBE, READINESS_PROBE } from "../patch/probes.ts";
import { AGENT_CONTAINER, type Container } from "../pod/pod.ts";
import type { FitContext } from "./context.ts";

/**
 * Gives the sidecar the probes that make its failures visible. This comes after the pod's JSON patches, so a patch that
 * sets a probe gets exactly that probe, and none can lower our threshold into restarts.
 */
export function withHealthProbes(injected: Container[], context: FitContext): Container[] {
  const { events, unreadyOnExpiry, plan, vaultLayout } = context.injection;
  if (unreadyOnExpiry && plan.mode === "init") {
    const remedy = `Remove it, or ${vaultLayout ? "agent-pre-populate-only" : "use the sidecar or the single mode"}.`;
    context.findings.refuseValue(mimirKey("unready-on-expiry"), "No agent stays to watch the credentials.", remedy);
  }
  return injected.map((container) => {
    if (container.name !== AGENT_CONTAINER) return container;
    reportPatchedProbes(container, context);
    return {
      ...container,
      ...(events && !container.livenessProbe && { livenessProbe: EVENT_PROBE }),
      ...(unreadyOnExpiry && { readinessProbe: READINESS_PROBE }),
    };
  });
}

function reportPatchedProbes({ livenessProbe, readinessProbe }: Container, { injection, findings }: FitContext): void {
  if (injection.unreadyOnExpiry && readinessProbe) {
    const reason = "It needs the agent's readinessProbe, which agent-json-patch sets.";
    findings.refuseValue(mimirKey("unready-on-expiry"), reason, "Remove one of the two.");
  }
  if (injection.events && livenessProbe) {
    findings.note({
      code: "MIMIR_NO_EVENTS",
      place: injection.asked.keyOf("agent-json-patch"),
      reason: "Its livenessProbe replaces the one by which the agent reports failing secrets as Events.",
      remedy: `Remove that operation, or accept this with ${mimirKey("events")}: "false".`,
    });
  }
}
