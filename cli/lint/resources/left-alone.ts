import { dirname, resolve } from "node:path";
import { nearest } from "../../../base/words.ts";
import type { ManifestObject } from "../../manifests/objects.ts";
import { textsAt } from "../name-references.ts";

/** Whether it is another project's kind of the same name. A group that is nearly `group`, or is missing, is a slip. */
export function isOfAnotherGroup({ resource: { apiVersion } }: ManifestObject, group: string): boolean {
  const [, typed] = /^(.+\..+)\//.exec(String(apiVersion)) ?? [];
  return typed !== undefined && !group.includes(typed) && nearest(typed, [group], 4) === undefined;
}

const PATCH_LISTS = [
  ["patches", "*", "path"],
  ["patchesStrategicMerge", "*"],
];

/** Leaves out the files that a kustomization names as patches, since those hold only parts of resources. */
export function withoutPatches(objects: ManifestObject[]): ManifestObject[] {
  const patches = new Set(
    objects.flatMap(({ resource, manifest: { source } }) =>
      PATCH_LISTS.flatMap((list) => textsAt(resource, list)).map(([, path]) => resolve(dirname(source.file), path)),
    ),
  );
  return objects.filter(({ manifest }) => !patches.has(resolve(manifest.source.file)));
}
