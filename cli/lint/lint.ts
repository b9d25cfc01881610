import type { Fault } from "../../base/errors.ts";
import type { Position } from "../../base/yaml-input.ts";
import { ENV_FILE, type Plan } from "../../plan/plan.ts";
import { dialectOf } from "../../webhook/annotations/dialect.ts";
import type { Injection } from "../../webhook/annotations/injection.ts";
import { readAnnotations } from "../../webhook/annotations/read.ts";
import { PREFIX } from "../../webhook/annotations/schema.ts";
import { Findings } from "../../webhook/findings.ts";
import { annotationsOf } from "../../webhook/pod/workloads.ts";
import type { Policy } from "../../webhook/policy.ts";
import { exemption, misplacedAnnotations } from "../../webhook/validate.ts";
import { hasTheirAgent, wantsInjection } from "../../webhook/vault/opt-in.ts";
import { configMapFinding } from "../manifests/agent-config.ts";
import { type Finding, podFinding, type Severity, unreadableFinding } from "../manifests/findings.ts";
import {
  type ManifestObject,
  type ManifestPod,
  nameOf,
  objectsIn,
  podsIn,
  type Resource,
} from "../manifests/objects.ts";
import { admitOffline } from "../manifests/offline.ts";
import type { ManifestInput } from "../manifests/read.ts";
import { annotationSurprises } from "../manifests/surprises.ts";
import { AgentConfigLinter } from "./agent-configs.ts";
import {
  callsTheStore,
  checkConfigMap,
  fileClashes,
  straySettings,
  type TemplateReport,
  templatesIn,
} from "./config-maps.ts";
import { pathDoubts } from "./doubtful-paths.ts";
import { assumedPolicy } from "./installation.ts";
import { NamespaceIndex } from "./namespace-index.ts";
import { accessOf, inspectInline } from "./pod-access.ts";
import { podPathFindings } from "./pod-paths.ts";
import type { RoleAccess } from "./required-access.ts";
import { checkResources } from "./resources/resources.ts";
import { type NearMatch, nearMatchesIn } from "./stale-names.ts";
import { hasVaultOptIn, strayOptIns } from "./stray-opt-ins.ts";
import { checkSwitch, SKIPPED, type Switch, switchOf } from "./switching.ts";
import { checkHostCalls } from "./template-files.ts";

/** No installation sends the pods of these namespaces to the webhook. */
const ALWAYS_EXEMPT = ["kube-system", "kube-public", "kube-node-lease"];

/** A pod that opted in. One with vault-k8s's annotations has a verdict. */
export interface LintedPod extends Position, Partial<Switch> {
  object: string;
  dialect: "mimir" | "vault";
  /** Whether the webhook would inject it. */
  admitted: boolean;
}

export interface LintReport {
  findings: Finding[];
  /** Limits of pods that are sound. They do not fail `--strict`. */
  notes: Finding[];
  pods: LintedPod[];
  /** How many MimirSecrets and SecretProviderClasses were checked. */
  resources: number;
  access: RoleAccess[];
}

export async function lint({ manifests, unreadable }: ManifestInput, policy: Policy): Promise<LintReport> {
  const objects = objectsIn(manifests);
  const nearMatches = nearMatchesIn(objects);
  const linter = new Linter(objects, nearMatches, policy);
  const pods = podsIn(objects);
  for (const pod of pods) await linter.checkPod(pod);
  await linter.checkUnusedConfigMaps(pods.length === 0);
  const staleNames = nearMatches.flatMap(({ finding }) => finding ?? []);
  const others = [
    ...unreadable.map(unreadableFinding),
    ...objects.flatMap(strayOptIns),
    ...staleNames,
    ...pods.flatMap(annotationSurprises),
  ];
  const resources = await checkResources(objects, pods, policy);
  const reports = [linter.report, ...resources];
  const all = inOrder([...others, ...reports.flatMap(({ findings }) => findings)]);
  return {
    pods: linter.report.pods,
    notes: all.filter(({ severity }) => severity === "note"),
    resources: resources.length,
    access: reports.flatMap(({ access }) => access),
    findings: all.filter(({ severity }) => severity !== "note"),
  };
}

/** Sorts by file and line, and drops repeats, which arise when several pods share a faulty ConfigMap. */
export function inOrder(findings: Finding[]): Finding[] {
  const distinct = new Map(findings.map((finding) => [JSON.stringify(finding), finding]));
  return [...distinct.values()].sort((a, b) => a.file.localeCompare(b.file, "en") || a.line - b.line);
}

class Linter {
  /** Its findings include the notes. */
  readonly report: Omit<LintReport, "resources" | "notes"> = { findings: [], pods: [], access: [] };
  readonly #policy: Policy;
  readonly #agentConfigs: AgentConfigLinter;
  readonly #configMaps: ManifestObject[];
  readonly #configMapsByName = new NamespaceIndex<ManifestObject>();
  readonly #nearMatches: Map<Resource, NearMatch>;
  readonly #staleNames = new Map<Resource, Finding[]>();
  /** By the delimiters that it was read with, since many pods may share a ConfigMap. */
  readonly #checked = new Map<ManifestObject, Map<string, TemplateReport>>();

  constructor(objects: ManifestObject[], nearMatches: NearMatch[], policy: Policy) {
    const ofTemplates = nearMatches.filter(({ reference }) => reference.kind === "ConfigMap");
    this.#nearMatches = new Map(ofTemplates.map((match) => [match.reference.from.resource, match]));
    for (const { reference, finding } of nearMatches) {
      const { resource } = reference.from;
      if (finding) this.#staleNames.set(resource, [...(this.#staleNames.get(resource) ?? []), finding]);
    }
    this.#configMaps = objects.filter(({ kind }) => kind === "ConfigMap");
    for (const each of this.#configMaps) this.#configMapsByName.add(each.resource.metadata?.name ?? "", each, each);
    this.#policy = policy;
    this.#agentConfigs = new AgentConfigLinter(policy);
  }

  async checkPod(pod: ManifestPod): Promise<void> {
    const { template } = pod.workload;
    const start = this.report.findings.length;
    const verdict = await admitOffline(template, assumedPolicy(template, this.#policy));
    // Admission only warns of misplaced annotations. Here they are errors, since the pods would lack their secrets.
    this.#add(pod, "error", misplacedAnnotations(pod.workload, this.#policy));
    this.#add(pod, "warning", verdict.warnings);
    if (verdict.outcome === "skipped") return this.#countSkipped(pod);
    if (verdict.outcome === "refused") this.#add(pod, "error", verdict.problems);
    else this.#add(pod, "note", verdict.notes);
    const injection = verdict.outcome === "injected" ? verdict.injection : undefined;
    const access = injection && (await this.#checkAdmitted(pod, injection));
    if (access) this.report.access.push(access);
    await this.#checkTemplates(pod, injection, access);
    const dialect = dialectOf(template) === "mimir" ? "mimir" : "vault";
    const switches = dialect === "vault" || wantsInjection(template, new Findings());
    this.#list(pod, { dialect, admitted: Boolean(access), ...(switches && this.#switchOf(pod, start)) });
  }

  /** The pod's own findings are those from `start` on. */
  #switchOf(pod: ManifestPod, start: number): Switch {
    const { template } = pod.workload;
    const exempt = exemption(template, pod.resource.metadata?.namespace, ALWAYS_EXEMPT);
    if (exempt) this.#add(pod, "warning", [exempt]);
    const own = [...this.report.findings.slice(start), ...(this.#staleNames.get(pod.resource) ?? [])];
    return exempt ? SKIPPED : switchOf(template, inOrder(own));
  }

  /** A running pod that vault-k8s has injected is left out, since it is its workload that switches. */
  #countSkipped(pod: ManifestPod): void {
    if (hasVaultOptIn(pod) && !hasTheirAgent(pod.workload.template))
      this.#list(pod, { dialect: "vault", admitted: false, ...SKIPPED });
  }

  #list(pod: ManifestPod, result: Omit<LintedPod, keyof Position | "object">): void {
    this.report.pods.push({ ...pod.manifest.locate(pod.path), object: nameOf(pod), ...result });
  }

  /** Gives the access that the pod needs, unless it would not start. */
  async #checkAdmitted(pod: ManifestPod, injection: Injection): Promise<RoleAccess | undefined> {
    const { plan } = injection;
    const { needs, calls } = await inspectInline(pod, plan);
    for (const finding of podPathFindings(pod, plan, needs)) this.report.findings.push(finding);
    const configured = plan.agentConfig && (await this.#checkAgentConfig(pod, injection));
    const doubts = new Findings();
    checkHostCalls(calls, injection, doubts);
    if (injection.vaultLayout)
      checkSwitch(pod.workload.template, { ...injection, plan: configured?.plan ?? plan }, this.#policy, doubts);
    this.#add(pod, "warning", doubts.warnings);
    this.#add(pod, "note", doubts.notes);
    return configured ? configured.access : accessOf(pod, plan, needs);
  }

  async #checkAgentConfig(pod: ManifestPod, injection: Injection): Promise<{ access?: RoleAccess; plan?: Plan }> {
    const [configMap] = this.#configMapsFor(pod, injection.plan.agentConfig?.configMap ?? "");
    if (configMap) this.#checked.set(configMap, this.#checked.get(configMap) ?? new Map());
    const { findings, ...result } = await this.#agentConfigs.check(pod, injection, configMap);
    this.report.findings.push(...findings);
    return result;
  }

  /** Other programs use `.tmpl` keys too, so if the input has pods, only those that call the store are checked. */
  async checkUnusedConfigMaps(alone: boolean): Promise<void> {
    for (const configMap of this.#configMaps.filter((candidate) => !this.#checked.has(candidate))) {
      const templates = templatesIn(configMap.resource);
      if (!templates.some((text) => alone || callsTheStore(text))) continue;
      await this.#checkConfigMap(configMap, undefined);
    }
  }

  /** Checks the pod's ConfigMap. It reads the annotations instead of the plan, which a refused pod does not have. */
  async #checkTemplates(pod: ManifestPod, injection?: Injection, access?: RoleAccess): Promise<void> {
    const { pod: settings, files } = readAnnotations(annotationsOf(pod.workload.template), new Findings());
    if (settings.templates === undefined) return;
    const configMaps = this.#configMapsFor(pod, settings.templates);
    const near = this.#nearMatches.get(pod.resource);
    if (configMaps.length === 0 && !near?.finding) {
      const gap = podFinding(pod, "warning", unchecked(settings.templates, near?.found));
      this.report.findings.push(gap);
      access?.gaps.push(gap);
    }
    const envFile = settings["env-format"] === "none" && !files.get(ENV_FILE)?.refresh ? [] : [ENV_FILE];
    for (const configMap of configMaps) {
      const report = await this.#checkConfigMap(configMap, settings.delimiters);
      this.#add(pod, "warning", straySettings(files, [...report.names, ...envFile]));
      if (injection) this.#checkInPod(pod, injection, configMap, report);
      for (const need of report.needs) {
        access?.needs.push({
          need,
          report: (fault) => configMapFinding(configMap, "warning", { ...fault, place: need.place }),
        });
      }
    }
  }

  /** Finds what is wrong with a ConfigMap's templates only in this pod. */
  #checkInPod(pod: ManifestPod, injection: Injection, configMap: ManifestObject, report: TemplateReport): void {
    const doubts = new Findings();
    checkHostCalls(report.calls, injection, doubts);
    for (const fault of doubts.warnings) this.report.findings.push(configMapFinding(configMap, "warning", fault));
    this.#add(pod, "error", fileClashes(injection.plan, report.names));
  }

  async #checkConfigMap(configMap: ManifestObject, delimiters: Plan["delimiters"]): Promise<TemplateReport> {
    const reports = this.#checked.get(configMap) ?? new Map<string, TemplateReport>();
    const known = reports.get(String(delimiters));
    if (known) return known;
    const report = await checkConfigMap(configMap.resource, delimiters);
    this.#checked.set(configMap, reports.set(String(delimiters), report));
    for (const fault of report.problems) this.report.findings.push(configMapFinding(configMap, "error", fault));
    for (const fault of report.needs.flatMap(pathDoubts))
      this.report.findings.push(configMapFinding(configMap, "warning", fault));
    return report;
  }

  /** Finds the ConfigMap, preferring one in the pod's own file. */
  #configMapsFor(pod: ManifestPod, name: string): ManifestObject[] {
    const named = this.#configMapsByName.find(name, pod);
    const near = named.filter((configMap) => configMap.manifest.source.file === pod.manifest.source.file);
    return near.length > 0 ? near : named;
  }

  #add(pod: ManifestPod, severity: Severity, faults: Fault[]): void {
    for (const fault of faults) this.report.findings.push(podFinding(pod, severity, fault));
  }
}

const unchecked = (name: string, similar: string | undefined): Fault => ({
  code: "MIMIR_TEMPLATES_UNCHECKED",
  place: `${PREFIX}templates`,
  reason: `The ConfigMap ${name} is not among the manifests, so its templates were not read.`,
  remedy: `Add its file with another -f${similar ? `, unless ${similar} is that ConfigMap under a new name` : ""}.`,
});
