import { asText, notOptedIn } from "../annotations/read.ts";
import { PREFIX } from "../annotations/schema.ts";
import { Findings } from "../findings.ts";
import { hasContainer, hasOurAgent, type Pod } from "../pod/pod.ts";
import { annotationsOf } from "../pod/workloads.ts";
import { parseBoolean } from "./values.ts";
import { optInOf, VARIANTS, variantOf } from "./variants.ts";

export const hasTheirAgent = (pod: Pod): boolean =>
  hasContainer(pod, ({ name }) => /^(vault|openbao|bao)-agent(-init)?$/.test(name));

/** Whether vault-k8s would inject the pod. A pod that Mimir has already injected counts too, for reinvocation. */
export function wantsInjection(pod: Pod, findings: Findings): boolean {
  const all = annotationsOf(pod);
  const key = optInOf(all)?.key;
  if (key === undefined) {
    findings.warn(notOptedIn(`${Object.keys(all).map(variantOf).find(Boolean)?.prefix}agent-inject`));
    return false;
  }
  if (!findings.attempt(() => parseBoolean(asText(all[key], key), key))) return false;
  if (hasTheirAgent(pod)) return false;
  const status = VARIANTS.map(({ prefix }) => `${prefix}agent-inject-status`).find((each) => all[each] === "injected");
  if (status === undefined || hasOurAgent(pod)) return true;
  const reason = 'It says "injected" and the pod has no agent. Like vault-k8s, Mimir leaves such a pod alone.';
  findings.warn({ code: "MIMIR_NOT_INJECTED", place: status, reason, remedy: "Remove it." });
  return false;
}

/** Refuses a pod that opts in with both Mimir's and vault-k8s's annotations: one set would be ignored silently. */
export function checkOneDialect(pod: Pod, findings: Findings): void {
  const place = optInOf(annotationsOf(pod))?.key;
  if (place === undefined || !wantsInjection(pod, new Findings())) return;
  findings.refuse({
    code: "MIMIR_TWO_DIALECTS",
    place,
    reason: `The pod opts in with ${PREFIX}inject too, and one agent serves one set of annotations.`,
    remedy: "Remove one of the two.",
  });
}
