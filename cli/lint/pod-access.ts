import type { Fault } from "../../base/errors.ts";
import { type Plan, showsTokenToApp } from "../../plan/plan.ts";
import { type HostCall, inspectTemplate, type RequiredAccess } from "../../templates/inspect.ts";
import { PREFIX } from "../../webhook/annotations/schema.ts";
import { annotationsOf } from "../../webhook/pod/workloads.ts";
import { VARIANTS } from "../../webhook/vault/variants.ts";
import { podFinding } from "../manifests/findings.ts";
import { type ManifestPod, nameOf } from "../manifests/objects.ts";
import { inlineSources, listedAccess, type RoleAccess } from "./required-access.ts";

/** What the templates in a pod's annotations need and call, each at the place of its annotation. */
export async function inspectInline(
  pod: ManifestPod,
  plan: Plan,
): Promise<{ needs: RequiredAccess[]; calls: Map<string, HostCall[]> }> {
  const annotations = annotationsOf(pod.workload.template);
  const keyOf = (name: string): string | undefined =>
    [PREFIX, ...VARIANTS.map(({ prefix }) => prefix)].map((prefix) => prefix + name).find((key) => annotations[key]);
  const inspections = inlineSources(plan).map(async (source) => {
    const own = keyOf(`template-${source.name}`) ?? keyOf(`agent-inject-template-${source.name}`);
    const template = await inspectTemplate({ ...source, name: own ?? source.name });
    // The default template of vault-k8s is in no annotation, so a line and a column in it would mean nothing.
    const place = own ? undefined : keyOf(`agent-inject-secret-${source.name}`);
    const needs = template.requiredAccess().map((need) => ({ ...need, place: place ?? need.place }));
    return { name: source.name, needs, calls: template.hostCalls() };
  });
  const all = await Promise.all(inspections);
  return { needs: all.flatMap(({ needs }) => needs), calls: new Map(all.map(({ name, calls }) => [name, calls])) };
}

export function accessOf(pod: ManifestPod, plan: Plan, ofTemplates: RequiredAccess[]): RoleAccess {
  const needs = [...listedAccess(plan), ...ofTemplates];
  const report = (place: string) => (fault: Omit<Fault, "place">) =>
    podFinding(pod, "warning", { ...fault, place: place === "secrets" ? PREFIX + place : place });
  const gaps = unknowableAccess(plan).map((reason) =>
    report("metadata.annotations")({ code: "MIMIR_POLICY_INCOMPLETE", reason, remedy: "Add its rules by hand." }),
  );
  return {
    auth: { ...plan.auth, role: roleOf(pod, plan) },
    store: plan.store,
    needs: needs.map((need) => ({ need, report: report(need.place) })),
    gaps,
  };
}

/** Where a credential decides the role, no manifest shows which pods share one. So each workload gets its own policy. */
function roleOf(pod: ManifestPod, { auth: { role, method } }: Plan): string {
  if (role) return role;
  // Its ConfigMap was not read, or has no login.
  if (!method) return `agent-configmap:${nameOf(pod)}`;
  return (method.type === "cert" && method.name) || `${method.type}:${nameOf(pod)}`;
}

/** Why a pod with vault-k8s's annotations may need access that no manifest shows. */
function unknowableAccess(plan: Plan): string[] {
  const { templates, apiProxy } = plan;
  const lendsToken = showsTokenToApp(plan) || (apiProxy && apiProxy.lendToken !== "never");
  return [
    ...templates.flatMap(({ file }) => (file ? `The template ${file} is a file in the pod, and was not read.` : [])),
    ...(lendsToken ? ["The app can use the agent's token, for paths that no manifest names."] : []),
  ];
}
