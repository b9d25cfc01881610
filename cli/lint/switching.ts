import type { ErrorCode, Fault } from "../../base/errors.ts";
import { printableLine } from "../../base/printable.ts";
import { counted } from "../../base/words.ts";
import { describePosition, type Position } from "../../base/yaml-input.ts";
import type { Plan } from "../../plan/plan.ts";
import type { Injection } from "../../webhook/annotations/injection.ts";
import type { Findings } from "../../webhook/findings.ts";
import type { Pod } from "../../webhook/pod/pod.ts";
import type { Policy } from "../../webhook/policy.ts";
import type { Finding } from "../manifests/findings.ts";
import { checkAgentReferences } from "./agent-references.ts";
import { installationConditions } from "./installation.ts";
import { vaultAnnotation } from "./vault-annotation.ts";

/** Whether a workload can switch from vault-k8s. */
export interface Switch {
  verdict: "can" | "conditional" | "cannot";
  conditions: Finding[];
  /** Set if Mimir would leave its pods without an agent. */
  skipped?: true;
}

export const SKIPPED: Switch = { verdict: "cannot", conditions: [], skipped: true };

export type SwitchCounts = Record<Switch["verdict"], number>;

/**
 * The warnings and notes that tell of no difference from vault-k8s, by code and reason. Every other one is a
 * condition, so that a new or reworded warning can never leave a verdict too kind.
 */
const HARMLESS: Partial<Record<ErrorCode, RegExp>> = {
  MIMIR_ANNOTATION_UNKNOWN: /^vault-k8s ignores it|as under vault-k8s\.$/,
  MIMIR_CONFIG_IGNORED: /as by Vault Agent\.$|^address has no effect/,
  MIMIR_CONTAINER_UNKNOWN: /^The pod has no container/,
  MIMIR_FILE_DOUBTFUL: /^It asks for a file of its own/,
  MIMIR_FILE_UNKNOWN: /^No secret or template has the name/,
  MIMIR_NO_EVENTS: /livenessProbe/,
};

/** Mimir's image stands in for these as it does for vault-k8s's default, from whichever registry they come. */
const STOCK_IMAGE = /^(vault|(.*\/)?(hashicorp\/vault(-enterprise)?|openbao\/openbao))([:@][^/]*)?$/;

/** `findings` are all that was found about one workload and its ConfigMap. */
export function switchOf(pod: Pod, findings: Finding[]): Switch {
  const image = vaultAnnotation(pod, "agent-image");
  const isHarmless = ({ code, place, reason }: Finding): boolean =>
    HARMLESS[code]?.test(reason) || (place === image.key && STOCK_IMAGE.test(image.value?.trim() ?? ""));
  const conditions = findings.filter((finding) => finding.severity !== "error" && !isHarmless(finding));
  if (findings.some(({ severity }) => severity === "error")) return { verdict: "cannot", conditions };
  return { verdict: conditions.length > 0 ? "conditional" : "can", conditions };
}

/** Finds the differences from vault-k8s that admission does not warn of. */
export function checkSwitch(pod: Pod, injection: Injection, policy: Policy, findings: Findings): void {
  const { plan } = injection;
  for (const note of [...installationConditions(pod, plan, policy), ...unreadTemplates(pod, plan)]) findings.note(note);
  checkAgentReferences(pod, injection, findings);
}

/** A template that is a file in the pod may use anything. */
function unreadTemplates(pod: Pod, { templates, agentConfig }: Plan): Fault[] {
  return templates.flatMap(({ name, file }): Fault[] => {
    if (file === undefined) return [];
    const { key } = vaultAnnotation(pod, agentConfig ? "agent-configmap" : `agent-inject-template-file-${name}`);
    const reason = `The template ${file} is a file in the pod, and was not read.`;
    return [
      { code: "MIMIR_TEMPLATES_UNCHECKED", place: key, reason, remedy: "Try it with `mimir run --templates DIR`." },
    ];
  });
}

export function describeSwitch({
  object,
  verdict,
  conditions = [],
  skipped,
  ...position
}: Position & Partial<Switch> & { object: string }): string {
  const listed = conditions.map(
    ({ place, reason }, index) => `(${index + 1}) ${place.replace(/^[\w.]+\//, "")}: ${reason}`,
  );
  const sentences = {
    can: "can switch from vault-k8s as it is.",
    conditional: `can switch from vault-k8s on ${counted(listed.length, "condition")}: ${listed.join(" ")}`,
    cannot: `cannot switch from vault-k8s${skipped ? ", since Mimir would not inject it" : " until its errors are fixed"}.`,
  };
  return printableLine(`${describePosition(position)}: ${object} ${sentences[verdict ?? "cannot"]}`);
}

export function countSwitches(pods: Partial<Switch>[]): SwitchCounts {
  const counts = { can: 0, conditional: 0, cannot: 0 };
  for (const { verdict } of pods) if (verdict) counts[verdict]++;
  return counts;
}

export function describeCounts({ can, conditional, cannot }: SwitchCounts): string {
  const all = can + conditional + cannot;
  return `Of ${counted(all, "vault-k8s workload")}, ${can} can switch, ${conditional} can on conditions, and ${cannot} cannot.`;
}
