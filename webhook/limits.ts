// A mutating webhook sees a pod before the API server has validated it, so nothing but the size of a request bounds what
// arrives. These limits do. A test checks that `docs/webhook.md` agrees with them.
import type { Fault } from "../base/errors.ts";
import { PREFIX } from "./annotations/schema.ts";
import type { Findings } from "./findings.ts";

const KIB = 1024;

const FEWER = "Use fewer, or split the pod.";
const TO_CONFIG_MAP = `Move the templates to a ConfigMap, named by ${PREFIX}templates.`;
const TO_SECRETS = `List the paths in ${PREFIX}secrets, and set ${PREFIX}env.`;

export const POD_LIMITS = {
  values: { most: 100_000, of: "JSON values", remedy: "Move long lists, such as env, to a ConfigMap." },
  entries: {
    most: 6000,
    of: "annotations, listed paths, volumes, mounts and secret variables in all, with three for each container",
    remedy: "Use fewer, or split the pod. Each mount-NAME and each secrets folder is a mount in every container.",
  },
  annotationBytes: { most: 256 * KIB, of: "bytes of annotations", remedy: TO_CONFIG_MAP },
  containers: { most: 1000, of: "containers", remedy: FEWER },
  nameLength: {
    most: 253,
    of: "characters in the name of a container, volume or service account",
    remedy: "Shorten it.",
  },
  resourceNames: { most: 100, of: "resources in one list of requests or limits", remedy: "Use fewer." },
  mountText: { most: 512 * KIB, of: "characters in mounts and in the paths of volumes' items", remedy: FEWER },
  references: { most: 2500, of: "variables that name a secret", remedy: TO_SECRETS },
  referenceText: { most: 256 * KIB, of: "characters in variables that name a secret", remedy: TO_SECRETS },
  addedMountText: {
    most: 256 * KIB,
    of: "characters in the mounts to add",
    remedy: "Give the files to fewer containers.",
  },
  folders: { most: 100, of: "different secret-volume-path folders", remedy: "Put several files in one folder." },
  pathLength: { most: KIB, of: "characters in a path in vault-k8s's annotations", remedy: "Use a shorter path." },
  pathDepth: { most: 32, of: "folders above one file", remedy: "Use a shorter path." },
  patchValues: { most: 2500, of: "JSON values in one JSON patch", remedy: "Patch less." },
  patchDepth: { most: 32, of: "levels of nesting in a JSON patch", remedy: "Patch less." },
} as const;

type Limit = keyof typeof POD_LIMITS;
type Amounts = Partial<Record<Limit, number>>;

export function overLimit(limit: Limit, place: string): Fault {
  const { most, of, remedy } = POD_LIMITS[limit];
  // `toLocaleString` would first load locale data, which takes longer than a review.
  const reason = `It goes over the limit of ${String(most).replace(/\B(?=(\d{3})+$)/g, ",")} ${of}.`;
  return { code: "MIMIR_LIMIT", place, reason, remedy };
}

/** A fault for each of the amounts that is over its limit. */
export function excesses(place: string, amounts: Amounts): Fault[] {
  const faults: Fault[] = [];
  for (const limit of Object.keys(amounts) as Limit[]) {
    if ((amounts[limit] as number) > POD_LIMITS[limit].most) faults.push(overLimit(limit, place));
  }
  return faults;
}

/** Refuses a path with too many folders in it. */
export function isTooDeep(path: string, place: string, findings: Findings): boolean {
  const { most } = POD_LIMITS.pathDepth;
  const tooDeep = path.length > most && path.split("/", most + 2).length > most + 1;
  if (tooDeep) findings.refuse(overLimit("pathDepth", place));
  return tooDeep;
}

/**
 * Adds to the count of what makes a review costly. It is one count, since a pod may be large in every way at once.
 * Gives whether the work on these entries may go ahead.
 */
export function countEntries(count: number, place: string, findings: Findings): boolean {
  const { most } = POD_LIMITS.entries;
  const before = findings.entries;
  findings.entries += count;
  if (before <= most && findings.entries > most) findings.refuse(overLimit("entries", place));
  return (findings.isExhaustive ? count : findings.entries) <= most;
}

/** Refuses each amount that is over its limit, and gives whether none is. */
export function checkLimits(place: string, amounts: Amounts, findings: Findings): boolean {
  const faults = excesses(place, amounts);
  for (const fault of faults) findings.refuse(fault);
  return faults.length === 0;
}
