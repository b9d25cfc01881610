import type { ReadKey } from "../../agent-config/context.ts";
import { readAgentConfig } from "../../agent-config/index.ts";
import type { ConfigTemplate } from "../../agent-config/templates.ts";
import type { Fault } from "../../base/errors.ts";
import { parseSecretPath } from "../../base/paths.ts";
import type { Plan } from "../../plan/plan.ts";
import { type HostCall, inspectTemplate, type RequiredAccess } from "../../templates/inspect.ts";
import { Findings } from "../../webhook/findings.ts";
import { isObject } from "../../webhook/pod/pod.ts";
import { configMapFiles } from "../local/config-map.ts";
import { type Finding, findingAt, type Severity } from "./findings.ts";
import type { ManifestObject, Resource } from "./objects.ts";

/** The place of each fault and need is `KEY:LINE:COLUMN` in the ConfigMap, or a key alone. */
export interface AgentConfigReport {
  /** The plan of the container that runs last, which has every file. Absent if the configuration cannot be read. */
  plan?: Plan;
  /** The file with the token for kubernetes or jwt auth, if the configuration names one. */
  tokenFile?: string;
  templates: ConfigTemplate[];
  needs: RequiredAccess[];
  /** By the name of the template that makes them. */
  calls: Map<string, HostCall[]>;
  problems: Fault[];
  warnings: Fault[];
}

/** Reads Vault Agent's configuration as the pod's agent will, and compiles its templates. */
export async function checkAgentConfig(
  plan: Plan,
  source: Resource | ReadKey,
  anyStore = false,
): Promise<AgentConfigReport> {
  const findings = new Findings();
  const files = new Map(typeof source === "function" ? [] : findings.attempt(() => configMapFiles(source)));
  if (findings.problems.length > 0)
    return { templates: [], needs: [], calls: new Map(), problems: findings.problems, warnings: [] };
  const read = typeof source === "function" ? source : (key: string): Buffer | undefined => files.get(key);
  const { init, sidecar, templates, problems, warnings } = readAgentConfig(plan, read, { anyStore });
  const needs: RequiredAccess[] = [];
  const calls = new Map<string, HostCall[]>();
  for (const each of templates) {
    const found = await checkTemplate(each, problems);
    needs.push(...found.needs);
    calls.set(each.template.name, [...(calls.get(each.template.name) ?? []), ...found.calls]);
  }
  const last = sidecar ?? init;
  return { plan: last?.plan, tokenFile: last?.tokenFile, templates, needs, calls, problems, warnings };
}

async function checkTemplate(
  { template, locate }: ConfigTemplate,
  problems: Fault[],
): Promise<{ needs: RequiredAccess[]; calls: HostCall[] }> {
  const located = <Found extends { place: string }>(found: Found): Found => {
    const [, line = 1, column = 1] = /:(\d+):(\d+)$/.exec(found.place) ?? [];
    return { ...found, place: locate(Number(line), Number(column)) };
  };
  const findings = new Findings();
  const compiled = await inspectTemplate({ ...template, name: "template" }).catch((error: unknown) =>
    findings.record(error),
  );
  const needs = (compiled?.requiredAccess() ?? []).filter(
    ({ path, place, escaped }) => path === undefined || findings.attempt(() => parseSecretPath(path, place, escaped)),
  );
  problems.push(...findings.problems.map(located));
  return { needs: needs.map(located), calls: (compiled?.hostCalls() ?? []).map(located) };
}

/** Places a fault at `KEY:LINE:COLUMN` of a ConfigMap in the manifest that holds it. */
export function configMapFinding(configMap: ManifestObject, severity: Severity, fault: Fault): Finding {
  const [key = ""] = fault.place.split(":", 1);
  const { binaryData } = configMap.resource;
  // A line and column inside base64 would mean nothing. The extra step makes `locate` stop at the key.
  const path = isObject(binaryData) && key in binaryData ? ["binaryData", key, 0] : ["data", key];
  return findingAt(configMap, [...configMap.path, ...path], severity, fault);
}
