import type { Fault } from "../../../base/errors.ts";
import { quoted } from "../../../base/words.ts";
import type { Stores } from "../../../controller/stores.ts";
import { KNOWN, readAttributes } from "../../../csi/attributes.ts";
import { Findings } from "../../../webhook/findings.ts";
import { isObject } from "../../../webhook/pod/pod.ts";
import { type Finding, findingAt, type Severity } from "../../manifests/findings.ts";
import type { Path } from "../../manifests/manifest.ts";
import type { ManifestObject, ManifestPod } from "../../manifests/objects.ts";
import { textsAt } from "../name-references.ts";
import type { RoleAccess } from "../required-access.ts";
import { checkObjects, type ObjectsReport } from "./class-objects.ts";
import { isOfAnotherGroup } from "./left-alone.ts";
import { accessAs, type ResourceReport } from "./resource-report.ts";
import { fieldName, type Schema, violationsOf } from "./schema.ts";

/** A pod's volume that names a class. */
export interface ClassMount {
  pod: ManifestPod;
  /** Of its `volumeAttributes`, from the root of the pod's document. */
  path: Path;
  attributes: Record<string, string>;
}

const TEXTS: Schema = { type: "object", additionalProperties: { type: "string" } };

// The driver's own CRD. What it does with `secretObjects` is left to it.
const SPEC: Schema = { properties: { provider: {}, parameters: TEXTS, secretObjects: { type: "array" } } };

export function isOurClass(object: ManifestObject): boolean {
  const { spec } = object.resource;
  const isClass = object.kind === "SecretProviderClass" && !isOfAnotherGroup(object, "secrets-store.csi.x-k8s.io");
  return isClass && isObject(spec) && spec.provider === "mimir";
}

const textsIn = (map: unknown): Record<string, string> =>
  Object.fromEntries(
    Object.entries(isObject(map) ? map : {}).filter(([, value]) => typeof value === "string"),
  ) as never;

export function classMountsOf(pod: ManifestPod): ClassMount[] {
  const { volumes } = pod.workload.template.spec ?? {};
  return (Array.isArray(volumes) ? (volumes as unknown[]) : []).flatMap((volume, index) => {
    const attributes = textsIn(isObject(volume) && isObject(volume.csi) && volume.csi.volumeAttributes);
    const path = [...pod.podPath, "spec", "volumes", index, "csi", "volumeAttributes"];
    return attributes.secretProviderClass ? { pod, path, attributes } : [];
  });
}

/** Checks a class as the provider would for each of `mounts`, whose attributes override its parameters. */
export async function checkClass(
  object: ManifestObject,
  mounts: ClassMount[],
  stores: Stores,
): Promise<ResourceReport> {
  const spec = object.resource.spec as Record<string, unknown>;
  const violations = violationsOf(spec, SPEC, ["spec"]);
  const findings = [
    violations.map(({ path, ...fault }) => findingAt(object, [...object.path, ...path], "error", fault)),
  ];
  const { objects: text = "", ...parameters } = textsIn(spec.parameters);
  const misshapen = violations.some(({ place }) => /^spec\.parameters(\.objects)?$/.test(place));
  const unused = mounts.length > 0 && mounts.every(({ attributes }) => attributes.objects);
  const path = [...object.path, "spec", "parameters", "objects"];
  const own = misshapen || unused ? undefined : await checkObjects(text, object, path);
  if (own) findings.push(own.findings, straySyncedObjects(object, own));
  const uses = (mounts.length > 0 ? mounts : [undefined]).map((mount) => ({ object, parameters, mount }));
  const report = await checkUses(uses, own, stores);
  return { findings: [...findings, report.findings].flat(), access: report.access };
}

async function checkUses(uses: Use[], own: ObjectsReport | undefined, stores: Stores): Promise<ResourceReport> {
  const findings: Finding[][] = [];
  const access = new Map<string, RoleAccess>();
  for (const use of uses) {
    const { identity, gaps, ...login } = checkLogin(use, stores);
    const { mount } = use;
    const text = mount?.attributes.objects;
    const overriding = text ? await checkObjects(text, mount.pod, [...mount.path, "objects"]) : undefined;
    findings.push(login.findings, overriding?.findings ?? []);
    const objects = overriding ?? own;
    const key = JSON.stringify([identity?.auth, identity?.storeNamespace, text]);
    if (identity && objects && !access.has(key))
      access.set(key, { ...accessAs(identity, objects.needs, objects.at), gaps });
  }
  return { findings: findings.flat(), access: [...access.values()] };
}

interface Use {
  object: ManifestObject;
  parameters: Record<string, string>;
  /** Absent if no pod in the manifests mounts the class. */
  mount?: ClassMount;
}

function checkLogin({ object, parameters, mount }: Use, stores: Stores) {
  const at = (severity: Severity, fault: Fault): Finding =>
    mount && Object.hasOwn(mount.attributes, fault.place)
      ? findingAt(mount.pod, [...mount.path, fault.place], severity, fault)
      : findingAt(object, [...object.path, "spec", "parameters", fault.place], severity, fault);
  const given = { ...parameters, ...mount?.attributes };
  const account = String(mount?.pod.workload.template.spec.serviceAccountName || "default");
  const problems = new Findings();
  const read = problems.attempt(() => readAttributes(JSON.stringify({ ...given, ...kubeletFacts(account) }), stores));
  const unused = read ? Object.keys(given).filter((name) => !KNOWN.includes(name)) : [];
  const findings = [
    ...problems.problems.map((fault) => at("error", fault)),
    ...unused.map((name) => at("warning", ignored(name, read?.ignored.includes(name) === true))),
  ];
  const roleIsGuessed = !mount && !Object.keys(given).some((name) => /roleName$/i.test(name));
  return { identity: read?.spec.identity, findings, gaps: roleIsGuessed ? [at("warning", UNKNOWN_ROLE)] : [] };
}

/** What the kubelet adds to a class's parameters. Only the account matters to a check. */
export const kubeletFacts = (account: string): Record<string, string> => ({
  "csi.storage.k8s.io/pod.namespace": "default",
  "csi.storage.k8s.io/pod.name": "pod",
  "csi.storage.k8s.io/pod.uid": "pod",
  "csi.storage.k8s.io/serviceAccount.name": account,
});

const ignored = (place: string, isTls: boolean): Fault => ({
  code: "MIMIR_PARAMETER_IGNORED",
  place,
  reason: isTls
    ? "The administrator sets TLS, so it has no effect."
    : "The provider has no such parameter, and ignores it.",
  remedy: isTls ? "Remove it. The chart's store.caCert is what is trusted." : "Remove it.",
});

const UNKNOWN_ROLE: Fault = {
  code: "MIMIR_POLICY_INCOMPLETE",
  place: "roleName",
  reason:
    "The role is named after each pod's service account, and no pod here mounts the class, so default is assumed.",
  remedy: "Set roleName, or give the files of the pods too.",
};

/** The driver copies files of the volume into Secrets, and fails on a file that is not there. */
function straySyncedObjects(object: ManifestObject, { names }: ObjectsReport): Finding[] {
  const synced = textsAt(object.resource, ["spec", "secretObjects", "*", "data", "*", "objectName"]);
  return synced
    .filter(([, name]) => names && !names.has(name.trim()))
    .map(([path, name]) =>
      findingAt(object, [...object.path, ...path], "warning", {
        code: "MIMIR_FILE_UNKNOWN",
        place: fieldName(path),
        reason: `No object has the objectName ${quoted(name)}.`,
        remedy: "Name one of the class's objects.",
      }),
    );
}
