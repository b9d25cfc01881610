import { templateFileOf } from "../../agent/renderers/templates.ts";
import type { Fault } from "../../base/errors.ts";
import { parseSecretPath } from "../../base/paths.ts";
import { listOf } from "../../base/words.ts";
import type { Plan } from "../../plan/plan.ts";
import type { TemplateSource } from "../../templates/host.ts";
import { type HostCall, inspectTemplate, type RequiredAccess } from "../../templates/inspect.ts";
import { checkFileClashes } from "../../webhook/annotations/files.ts";
import { PREFIX } from "../../webhook/annotations/schema.ts";
import { Findings } from "../../webhook/findings.ts";
import { isObject } from "../../webhook/pod/pod.ts";
import { configMapFiles } from "../local/config-map.ts";
import type { Resource } from "../manifests/objects.ts";

export interface TemplateReport {
  /** The files that the templates render to. */
  names: string[];
  needs: RequiredAccess[];
  /** By the name of the template that makes them. */
  calls: Map<string, HostCall[]>;
  /** The place of each is a key of the ConfigMap, or `data` for the ConfigMap as a whole. */
  problems: Fault[];
}

/** The text of each key that is named like a template. Other programs use such names too. */
export const templatesIn = ({ data }: Resource): string[] =>
  Object.entries(isObject(data) ? data : {}).flatMap(([key, text]) => (templateFileOf(key) ? String(text) : []));

export const callsTheStore = (template: string): boolean => /\b(secrets?|secretOr|pkiCert) +["'`(]/.test(template);

/** Compiles a ConfigMap's templates as the agent would. */
export async function checkConfigMap(configMap: Resource, delimiters: Plan["delimiters"]): Promise<TemplateReport> {
  const findings = new Findings();
  const files = findings.attempt(() => configMapFiles(configMap));
  const report: TemplateReport = { names: [], needs: [], calls: new Map(), problems: findings.problems };
  for (const [key, text] of files ?? []) {
    const file = templateFileOf(key);
    if (!file) continue;
    report.names.push(file.name);
    const needs = await checkTemplate({ name: key, text, engine: file.engine, delimiters }, findings, (calls) =>
      report.calls.set(file.name, calls),
    );
    report.needs = report.needs.concat(needs);
  }
  if (files && report.names.length === 0) {
    findings.refuse({
      code: "MIMIR_NO_TEMPLATES",
      place: "data",
      reason: `It holds no template${files.length > 0 ? `, only ${listOf(files.map(([key]) => key))}` : ""}.`,
      remedy: "End a Go template's name in .tmpl, and a Handlebars template's in .hbs.",
    });
  }
  return report;
}

/** Records the template's faults, and gives the access that it needs. */
export async function checkTemplate(
  source: TemplateSource,
  findings: Findings,
  onCalls?: (calls: HostCall[]) => void,
): Promise<RequiredAccess[]> {
  const template = await inspectTemplate(source).catch((error: unknown) => findings.record(error));
  onCalls?.(template?.hostCalls() ?? []);
  const needs = template?.requiredAccess() ?? [];
  return needs.filter(
    ({ path, place, escaped }) => path === undefined || findings.attempt(() => parseSecretPath(path, place, escaped)),
  );
}

/** Finds clashes between the ConfigMap's files and the pod's others. Admission cannot, as it reads no ConfigMap. */
export function fileClashes(plan: Plan, names: string[]): Fault[] {
  const findings = new Findings();
  const mounted = names.map((name) => ({ name, text: "", engine: "go" as const }));
  checkFileClashes({ ...plan, templates: [...plan.templates, ...mounted] }, findings);
  return findings.problems.map((clash) => ({ ...clash, place: `${PREFIX}templates` }));
}

/** Settings such as `perms-NAME` whose NAME nothing renders. */
export function straySettings(files: Map<string, object>, known: string[]): Fault[] {
  const rendered = new Set(known);
  return [...files]
    .filter(([name, settings]) => !rendered.has(name) && !("template" in settings))
    .flatMap(([name, settings]) =>
      Object.keys(settings).map((kind) => ({
        code: "MIMIR_FILE_UNKNOWN" as const,
        place: `${PREFIX}${kind}-${name}`,
        reason: `No template renders ${name}. The pod's files are ${listOf(known)}.`,
        remedy: "Write the name without its .tmpl or .hbs, or remove this annotation.",
      })),
    );
}
