import { type Finding, findingAt } from "../manifests/findings.ts";
import { type ManifestObject, podsIn } from "../manifests/objects.ts";
import { callsTheStore, templatesIn } from "./config-maps.ts";
import { LongerNames } from "./longer-names.ts";
import { type NameReference, nameReferencesIn, textsAt } from "./name-references.ts";
import { NamespaceIndex } from "./namespace-index.ts";

/** What Kustomize's generators append: ten hexadecimal digits, with five of them replaced so that none spells a word. */
const GENERATOR_HASH = /-[2456789bcdfghkmt]{10}$/;

const COMPONENT_REMEDY =
  "If Kustomize renamed it, add Mimir's manifests/kustomize to the kustomization's components. Otherwise write that name.";

export interface NearMatch {
  reference: NameReference;
  /** The longer name that the manifests have. */
  found: string;
  /** Absent when nothing but the name suggests a renaming, so that the object may well be kept elsewhere. */
  finding?: Finding;
}

/** Finds references to an object that the manifests lack, while they have one of its kind with a longer name. */
export function nearMatchesIn(objects: ManifestObject[]): NearMatch[] {
  const targets = objects.flatMap(targetsOf);
  const byName = new NamespaceIndex<Target>();
  for (const target of targets) byName.add(keyOf(target), target.object, target);
  const resolved = nameReferencesIn(objects).map((reference) => {
    return { reference, named: byName.find(keyOf(reference), reference.from) };
  });
  const unresolved = resolved.filter(({ reference, named }) => reference.name !== "" && named.length === 0);
  const references = unresolved.map(({ reference }) => reference);
  const candidates = candidatesAmong(targets, new Set(resolved.flatMap(({ named }) => named)), objects);
  const longer = new LongerNames<Target>(references.map(({ name }) => name));
  for (const target of candidates) longer.add(target, [unhashedName(target), target.name]);
  return references.flatMap((reference) => {
    // Kustomize itself corrects the fields of a pod's spec that name a real Secret, so those seek only a MimirSecret.
    const kinds = reference.kind === "Secret" ? ["Secret", "MimirSecret"] : [reference.kind];
    const [renamed] = kinds
      .flatMap((kind) => longer.renamedWith(reference.from, kind, reference.name))
      // Without other evidence the affixes must be whole words, since `creds` and `apps` also end alike.
      .filter(({ item, wholeWords }) => wholeWords || isCertain(item));
    if (renamed) return { reference, found: renamed.item.name, finding: staleFinding(reference, renamed.item) };
    const [similar] = kinds.flatMap((kind) => longer.anyHolding(reference.from, kind, reference.name) ?? []);
    return similar ? { reference, found: similar.name } : [];
  });
}

/** The objects that may have been renamed behind a reference's back. */
function candidatesAmong(targets: Target[], named: Set<Target>, objects: ManifestObject[]): Target[] {
  const mounted = new Set(mountedConfigMaps(objects));
  return targets.filter((target) => {
    // One that something names is taken to be that one's own, unless a hash shows that it was renamed.
    if (!target.renamable || (named.has(target) && !GENERATOR_HASH.test(target.name))) return false;
    return target.kind !== "ConfigMap" || holdsAgentTemplates(target, mounted);
  });
}

interface Target {
  object: ManifestObject;
  kind: string;
  name: string;
  /** Whether the name is the object's own, which is the one that Kustomize changes. */
  renamable: boolean;
}

function targetsOf(object: ManifestObject): Target[] {
  const { kind, resource } = object;
  const [[, stated] = []] = kind === "MimirSecret" ? textsAt(resource, ["spec", "target", "name"]) : [];
  const name = stated ?? resource.metadata?.name;
  return typeof name === "string" ? [{ object, kind, name, renamable: stated === undefined }] : [];
}

const keyOf = ({ kind, name }: Target | NameReference): string => `${kind === "MimirSecret" ? "Secret" : kind}/${name}`;

const unhashedName = ({ kind, name }: Target): string =>
  kind === "ConfigMap" || kind === "Secret" ? name.replace(GENERATOR_HASH, "") : name;

const isCertain = (target: Target): boolean => target.kind === "ConfigMap" || unhashedName(target) !== target.name;

function staleFinding(reference: NameReference, target: Target): Finding {
  const isMade = target.kind === "MimirSecret";
  const found = isMade ? `a MimirSecret that makes the Secret ${target.name}` : target.name;
  return findingAt(reference.from, reference.path, isCertain(target) ? "error" : "warning", {
    code: "MIMIR_NAME_STALE",
    place: reference.place,
    reason: `The manifests have no ${isMade ? "Secret" : target.kind} ${reference.name}, but they have ${found}.`,
    remedy: isMade ? `If that is the one, set its target.name to ${reference.name}.` : COMPONENT_REMEDY,
  });
}

/** A ConfigMap that a pod mounts for itself is another program's, unless one of its templates calls the store. */
function holdsAgentTemplates({ object, name }: Target, mounted: Set<string>): boolean {
  const configuresAgent = ["config.hcl", "config-init.hcl"].some(
    (key) => textsAt(object.resource, ["data", key]).length > 0,
  );
  if (configuresAgent && !mounted.has(name)) return true;
  return templatesIn(object.resource).some((text) => !mounted.has(name) || callsTheStore(text));
}

const MOUNTS = ["spec.volumes.*.configMap.name", "spec.volumes.*.projected.sources.*.configMap.name"];

const mountedConfigMaps = (objects: ManifestObject[]): string[] =>
  podsIn(objects)
    .flatMap(({ workload }) => MOUNTS.flatMap((pattern) => textsAt(workload.template, pattern.split("."))))
    .map(([, name]) => name);
