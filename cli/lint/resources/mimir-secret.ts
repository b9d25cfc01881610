import { errorsIn, type Fault } from "../../../base/errors.ts";
import type { Stores } from "../../../controller/stores.ts";
import { API_VERSION, KIND, type Spec } from "../../../operator/resource.ts";
import { readSpec } from "../../../operator/spec.ts";
import type { RequiredAccess } from "../../../templates/inspect.ts";
import { Findings } from "../../../webhook/findings.ts";
import { type Finding, findingAt, type Severity } from "../../manifests/findings.ts";
import type { Path } from "../../manifests/manifest.ts";
import type { ManifestObject } from "../../manifests/objects.ts";
import { pathDoubts } from "../doubtful-paths.ts";
import { checkClosedTemplate } from "./closed-templates.ts";
import { isOfAnotherGroup } from "./left-alone.ts";
import { accessAs, type ResourceReport } from "./resource-report.ts";
import { type Schema, violationsOf, withoutViolations } from "./schema.ts";

const GROUP = API_VERSION.replace(/\/.*/, "");

/** Either the kind or the group may have a slip, which is then reported. */
export function isMimirSecret(object: ManifestObject): boolean {
  const { apiVersion } = object.resource;
  if (typeof apiVersion !== "string") return false;
  return object.kind === KIND ? !isOfAnotherGroup(object, GROUP) : apiVersion.startsWith(`${GROUP}/`);
}

let crdSchema: Promise<Schema> | undefined;

async function readCrdSchema(): Promise<Schema> {
  const [yaml, crd] = await Promise.all([import("yaml"), import("../../../manifests/chart/files/mimirsecrets.yaml")]);
  return yaml.parse(crd.default).spec.versions[0].schema.openAPIV3Schema;
}

/** Checks it as the API server would, and then as the operator would. */
export async function checkMimirSecret(object: ManifestObject, stores: Stores): Promise<ResourceReport> {
  crdSchema ??= readCrdSchema();
  const { properties, ...root } = await crdSchema;
  const identified: Record<string, Schema> = { apiVersion: { enum: [API_VERSION] }, kind: { enum: [KIND] } };
  const violations = violationsOf(object.resource, { ...root, properties: { ...properties, ...identified } }, []);
  const findings = violations.map(({ path, ...fault }) => findingAt(object, [...object.path, ...path], "error", fault));
  const { spec } = withoutViolations(object.resource, violations) as { spec?: Spec };
  if (!spec) return { findings, access: [] };

  const at = (severity: Severity, fault: Fault): Finding =>
    findingAt(object, [...object.path, ...pathOf(fault.place)], severity, fault);
  const { name = "", namespace = "" } = object.resource.metadata ?? {};
  const problems = new Findings();
  const desired = await readSpec(spec, { name, namespace, uid: "" }, { stores }).catch((error: unknown) => {
    // A field that was left out above would be reported again, as missing.
    const repeats = (place: string): boolean => violations.length > 0 && place === "spec.mimirPath" && !spec.mimirPath;
    for (const { fault } of errorsIn(error, "spec")) if (!repeats(fault.place)) problems.refuse(fault);
  });
  const needs = await needsOf(spec, problems);
  return {
    findings: [
      ...findings,
      ...problems.problems.map((fault) => at("error", fault)),
      ...[...problems.warnings, ...needs.flatMap(pathDoubts)].map((fault) => at("warning", fault)),
    ],
    access: desired ? [{ ...accessAs(desired.identity, needs, at), revokesLeases: true }] : [],
  };
}

/** Each template is compiled here too, since the operator stops at a resource's first fault. */
async function needsOf({ mimirPath, method, target = {} }: Spec, problems: Findings): Promise<RequiredAccess[]> {
  const { data = {}, templates = {}, engine = "go" } = target;
  const kind = method === "POST" ? "write" : "read";
  let needs: RequiredAccess[][] = [];
  for (const [key, text] of Object.entries(templates))
    needs.push(await checkClosedTemplate({ name: `spec.target.templates.${key}`, text, engine }, problems));
  // A template's read of mimirPath is the main request, and with templates alone nothing else makes that request.
  needs = needs.map((each) =>
    each.map((need) => (need.kind === "read" && need.path === mimirPath ? { ...need, kind } : need)),
  );
  if (mimirPath !== undefined && (Object.keys(data).length > 0 || needs.length === 0))
    needs.push([{ kind, path: mimirPath, place: "spec.mimirPath" }]);
  return needs.flat();
}

/** The field at an error's place. A key of a Secret may hold dots. */
function pathOf(place: string): Path {
  const field = place.replace(/:\d+:\d+$/, "");
  const [, map, key] = /^(spec\.target\.(?:templates|data))\.(.*)$/s.exec(field) ?? [];
  return map && key !== undefined ? [...map.split("."), key] : field.split(".");
}
