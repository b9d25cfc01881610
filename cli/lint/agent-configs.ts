import type { Fault } from "../../base/errors.ts";
import type { Plan } from "../../plan/plan.ts";
import type { Injection } from "../../webhook/annotations/injection.ts";
import { hidesAgent } from "../../webhook/pod/mount-paths.ts";
import { annotationsOf } from "../../webhook/pod/workloads.ts";
import type { Policy } from "../../webhook/policy.ts";
import { warningsAbout } from "../../webhook/vault/commands.ts";
import { VARIANTS } from "../../webhook/vault/variants.ts";
import { type AgentConfigReport, checkAgentConfig, configMapFinding } from "../manifests/agent-config.ts";
import { type Finding, podFinding } from "../manifests/findings.ts";
import type { ManifestObject, ManifestPod } from "../manifests/objects.ts";
import { NO_STORE } from "../manifests/offline.ts";
import { pathDoubts } from "./doubtful-paths.ts";
import { accessOf } from "./pod-access.ts";
import type { RoleAccess } from "./required-access.ts";

interface Result {
  findings: Finding[];
  /** Absent if the configuration has errors, and the pod would not start. */
  access?: RoleAccess;
}

/** Checks the ConfigMaps that pods name in `agent-configmap`, which admission cannot read. */
export class AgentConfigLinter {
  readonly #anyStore: boolean;
  /** By the plan that it was read with, since many pods may share a ConfigMap. */
  readonly #reports = new Map<ManifestObject, Map<string, AgentConfigReport>>();

  constructor({ storeAddress, allowedStores }: Policy) {
    this.#anyStore = storeAddress === NO_STORE && allowedStores.length === 0;
  }

  async check(pod: ManifestPod, injection: Injection, configMap: ManifestObject | undefined): Promise<Result> {
    const admitted = injection.plan;
    if (!configMap) return unchecked(pod, admitted);
    const report = await this.#reportOn(configMap, admitted);
    const { plan, needs, problems } = report;
    const warnings = [...report.warnings, ...needs.flatMap(pathDoubts), ...commandDoubts(report, pod, injection)];
    const findings = [
      ...problems.map((fault) => configMapFinding(configMap, "error", fault)),
      ...warnings.map((fault) => configMapFinding(configMap, "warning", fault)),
    ];
    if (!plan || problems.length > 0) return { findings };
    const located = needs.map((need) => ({
      need,
      report: (fault: Omit<Fault, "place">) => configMapFinding(configMap, "warning", { ...fault, place: need.place }),
    }));
    return { findings, access: { ...accessOf(pod, plan, []), needs: located } };
  }

  async #reportOn(configMap: ManifestObject, plan: Plan): Promise<AgentConfigReport> {
    const [reports, key] = [this.#reports.get(configMap) ?? new Map<string, AgentConfigReport>(), JSON.stringify(plan)];
    const report = reports.get(key) ?? (await checkAgentConfig(plan, configMap.resource, this.#anyStore));
    this.#reports.set(configMap, reports.set(key, report));
    return report;
  }
}

/** The key under which the pod has one of vault-k8s's annotations. */
function keyOf({ workload }: ManifestPod, name: string): string {
  const annotations = annotationsOf(workload.template);
  return VARIANTS.map(({ prefix }) => prefix + name).find((key) => key in annotations) ?? name;
}

function unchecked(pod: ManifestPod, plan: Plan): Result {
  const gap = podFinding(pod, "warning", {
    code: "MIMIR_TEMPLATES_UNCHECKED",
    place: keyOf(pod, "agent-configmap"),
    reason: `The ConfigMap ${plan.agentConfig?.configMap} is not among the manifests, so the agent's configuration was not read.`,
    remedy: "Add its file with another -f.",
  });
  return { findings: [gap], access: { ...accessOf(pod, plan, []), gaps: [gap] } };
}

function commandDoubts({ templates }: AgentConfigReport, pod: ManifestPod, { vaultLayout }: Injection): Fault[] {
  const { spec } = pod.workload.template;
  const agent = {
    displaced: (vaultLayout?.folders ?? []).map(({ mountPath }) => mountPath).filter(hidesAgent),
    shared: Boolean(vaultLayout?.shareProcesses || spec.shareProcessNamespace || spec.hostPID),
    mappedImage: vaultLayout?.image !== undefined,
  };
  return templates.flatMap(({ file: { onChange }, commandPlace: place = "" }) => {
    const doubts =
      typeof onChange === "object" && onChange.kind === "exec" ? warningsAbout(onChange.command, agent) : [];
    return doubts.map(([reason, remedy]): Fault => ({ code: "MIMIR_COMMAND_DOUBTFUL", place, reason, remedy }));
  });
}
