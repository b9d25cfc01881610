import type { Fault } from "../../base/errors.ts";
import type { Plan } from "../../plan/plan.ts";
import type { Injection } from "../../webhook/annotations/injection.ts";
import { Findings } from "../../webhook/findings.ts";
import type { Policy } from "../../webhook/policy.ts";
import { checkCommand } from "../../webhook/vault/commands.ts";
import { type AgentConfigReport, checkAgentConfig, configMapFinding } from "../manifests/agent-config.ts";
import { type Finding, podFinding } from "../manifests/findings.ts";
import type { ManifestObject, ManifestPod } from "../manifests/objects.ts";
import { seesProcesses } from "./agent-references.ts";
import { pathDoubts } from "./doubtful-paths.ts";
import { isUnknown } from "./installation.ts";
import { accessOf } from "./pod-access.ts";
import type { RoleAccess } from "./required-access.ts";
import { checkHostCalls } from "./template-files.ts";
import { vaultAnnotation } from "./vault-annotation.ts";

interface Result {
  findings: Finding[];
  /** Absent if the configuration has errors, and the pod would not start. */
  access?: RoleAccess;
  /** As the configuration completes it. */
  plan?: Plan;
}

/** Checks the ConfigMaps that pods name in `agent-configmap`, which admission cannot read. */
export class AgentConfigLinter {
  readonly #anyStore: boolean;
  /** By the plan that it was read with, since many pods may share a ConfigMap. */
  readonly #reports = new Map<ManifestObject, Map<string, AgentConfigReport>>();

  constructor(policy: Policy) {
    this.#anyStore = isUnknown(policy);
  }

  async check(pod: ManifestPod, admitted: Injection, configMap: ManifestObject | undefined): Promise<Result> {
    if (!configMap) return unchecked(pod, admitted.plan);
    const report = await this.#reportOn(configMap, admitted.plan);
    const { plan, needs, problems } = report;
    const doubts = doubtsAbout(report, pod, admitted);
    const warnings = [...report.warnings, ...needs.flatMap(pathDoubts), ...doubts.warnings];
    const findings = [
      ...problems.map((fault) => configMapFinding(configMap, "error", fault)),
      ...warnings.map((fault) => configMapFinding(configMap, "warning", fault)),
      ...doubts.notes.map((fault) => configMapFinding(configMap, "note", fault)),
    ];
    if (!plan || problems.length > 0) return { findings };
    const located = needs.map((need) => ({
      need,
      report: (fault: Omit<Fault, "place">) => configMapFinding(configMap, "warning", { ...fault, place: need.place }),
    }));
    return { findings, plan, access: { ...accessOf(pod, plan, []), needs: located } };
  }

  async #reportOn(configMap: ManifestObject, plan: Plan): Promise<AgentConfigReport> {
    const [reports, key] = [this.#reports.get(configMap) ?? new Map<string, AgentConfigReport>(), JSON.stringify(plan)];
    const report = reports.get(key) ?? (await checkAgentConfig(plan, configMap.resource, this.#anyStore));
    this.#reports.set(configMap, reports.set(key, report));
    return report;
  }
}

function unchecked(pod: ManifestPod, plan: Plan): Result {
  const gap = podFinding(pod, "warning", {
    code: "MIMIR_TEMPLATES_UNCHECKED",
    place: vaultAnnotation(pod.workload.template, "agent-configmap").key,
    reason: `The ConfigMap ${plan.agentConfig?.configMap} is not among the manifests, so the agent's configuration was not read.`,
    remedy: "Add its file with another -f.",
  });
  return { findings: [gap], access: { ...accessOf(pod, plan, []), gaps: [gap] } };
}

function doubtsAbout({ templates, calls, plan }: AgentConfigReport, pod: ManifestPod, admitted: Injection): Findings {
  const findings = new Findings();
  const shared = seesProcesses(pod.workload.template, admitted);
  const agent = { plan: admitted.plan, shared, mappedImage: admitted.vaultLayout?.image !== undefined };
  for (const { file, commandPlace = "" } of templates) {
    if (typeof file.onChange === "object" && file.onChange.kind === "exec")
      checkCommand(file.onChange.command, commandPlace, agent, findings);
  }
  if (plan) checkHostCalls(calls, { ...admitted, plan }, findings);
  return findings;
}
