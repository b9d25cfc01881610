import { digestOf } from "../base/envelope.ts";
import * as shape from "../controller/record-shape.ts";
import { loadIdentity, type StoredIdentity, type StoredSnapshot, storeIdentity } from "../controller/stored-record.ts";
import type { MountSpec } from "./attributes.ts";

// Version 1 of a volume's record. `controller/stored-record.ts` has the rules for changing it.

export interface VolumeRecord {
  /** What the mount asked for. */
  order: StoredMountSpec;
  /** The tokens, in the source's own format. */
  session?: object;
  /** The SecretSnapshot. */
  stock?: StoredSnapshot;
  /** The cluster and node that wrote it. Absent in the first release's. */
  home?: string;
  /** Set once the class has moved to another role or store. The leases are kept, but the files are not served. */
  superseded?: true;
  /** The credentials in the files that the driver was last given. Absent in the first release's. */
  served?: ServedCredential[];
}

export interface ServedCredential {
  /** Its cache key. */
  key: string;
  revision: number;
  /** Absent for one that has no end of its own. */
  endsAt?: number;
}

interface StoredMountSpec {
  pod: { namespace: string; name: string; uid: string };
  identity: StoredIdentity;
  objects: string;
  interval?: number;
}

export const isVolumeRecord = shape.object({
  order: shape.object({
    pod: shape.objectName,
    identity: shape.identity,
    objects: shape.text,
    interval: shape.interval,
  }),
  session: shape.session,
  stock: shape.snapshot,
  home: shape.optional(shape.text),
  served: shape.optional(
    shape.list(shape.object({ key: shape.text, revision: shape.number, endsAt: shape.optional(shape.number) })),
  ),
});

/** Names the volume's record. A change of role or store gives another id, and so a volume that starts afresh. */
export function volumeIdOf({ pod, identity }: MountSpec, targetPath: string): string {
  return digestOf([pod.uid, targetPath, storeIdentity(identity)]);
}

export function storeMountSpec({
  pod: { namespace, name, uid },
  identity,
  objects,
  interval,
}: MountSpec): StoredMountSpec {
  return { pod: { namespace, name, uid }, identity: storeIdentity(identity), objects, interval };
}

export function loadMountSpec({
  pod: { namespace, name, uid },
  identity,
  objects,
  interval,
}: StoredMountSpec): MountSpec {
  return { pod: { namespace, name, uid }, identity: loadIdentity(identity), objects, interval };
}
