import type { ClockReading } from "../../base/clock.ts";
import { type ErrorCode, MimirError } from "../../base/errors.ts";
import { parseJson, stringifyJson } from "../../base/json.ts";
import type { SourceRequest } from "../../sources/request.ts";
import { DEFAULT_SOURCE, type RefreshPolicy, secretOf } from "../../sources/source.ts";
import { loadLifetime, type StoredLifetime, storeLifetime } from "../../sources/stored-lifetime.ts";
import type { Version } from "../cache/cache-entry.ts";

// Version 1 of what one engine hands to the next, as the agent's state file and the controllers' records hold it.
// Released versions have written these names, so they never change, whatever the live types are called.
// A new optional field is safe. Any other change needs a new version of those formats, and a migration.

export interface StoredState {
  /** The default source's login, in that source's own format. */
  session?: object;
  /** The logins of other sources, by name. */
  sessions?: Record<string, object>;
  /** The cache's entries. */
  holdings: StoredEntry[];
  outputs: StoredOutput[];
  /** The clock by which all times here go, as it was when they were saved. Absent for the wall clock. */
  clock?: StoredClockReading;
}

interface StoredClockReading {
  now: number;
  lead: number;
  monotonic: number;
  boot?: string;
}

export interface StoredEntry {
  request: StoredRequest;
  version: StoredVersion;
  /** Its refresh policy. */
  upkeep: StoredRefreshPolicy;
  confirmedAt: number;
  /** Absent for never. */
  interval?: number;
}

interface StoredRequest {
  source?: string;
  kind: "read" | "write" | "list";
  path: string;
  literalPath?: string;
  args: [name: string, value: string][];
  sensitivePath?: true;
}

interface StoredVersion {
  revision: number;
  credential: boolean;
  /** JSON text, so that its numbers keep their digits. Absent for a secret that is missing. */
  reply?: string;
  kv2?: boolean;
  missing?: StoredFault;
  spelling?: "decoded" | "literal";
  /** In an output's basis: an earlier output has this revision of this key whole, and `reply` here is an empty one. */
  repeated?: true;
}

interface StoredFault {
  code: string;
  place: string;
  reason: string;
  remedy: string;
}

type StoredRefreshPolicy =
  | { kind: "poll"; dueAt?: number }
  | { kind: "once" }
  | { kind: "rotation"; rotatesAt: number }
  | { kind: "credential"; term?: StoredLifetime; leaseId?: string; token?: string | null; parent?: number };

/** What the published files of one renderer were made from. The files themselves are read back from the publisher. */
export interface StoredOutput {
  id: string;
  /** The renderer's `text`. */
  source?: string;
  paths: string[];
  /** The versions that were rendered, by cache key. Null stands for the version that the cache holds. */
  basis: [key: string, version: StoredVersion | null][];
  readsFiles: boolean;
  /** Set if it holds a secret that an earlier release rendered wrongly, and was rendered by a later one. */
  revised?: true;
  /** The random values and keys in it, so that the next process renders the same ones. */
  remembered?: [key: string, text: string, renewAt: number | null][];
}

export function storedLoginOf(state: StoredState | undefined, source: string): object | undefined {
  return source === DEFAULT_SOURCE ? state?.session : state?.sessions?.[source];
}

export function storeClockReading({ now, lead, monotonic, boot }: ClockReading): StoredClockReading {
  return { now, lead, monotonic, boot };
}

export function loadClockReading({ now, lead, monotonic, boot }: StoredClockReading): ClockReading {
  return { now, lead, monotonic, boot };
}

export function storeRequest({ source, kind, path, literalPath, args, sensitivePath }: SourceRequest): StoredRequest {
  return { source, kind, path, literalPath, args, sensitivePath };
}

export function loadRequest({ source, kind, path, literalPath, args, sensitivePath }: StoredRequest): SourceRequest {
  return { source, kind, path, literalPath, args, sensitivePath };
}

export function storeVersion({ revision, credential, answer, spelling }: Version): StoredVersion {
  if (answer.status === "found")
    return { revision, credential, spelling, reply: stringifyJson(answer.reply), kv2: answer.kv2 };
  const { code, place, reason, remedy } = answer.error.fault;
  return { revision, credential, spelling, missing: { code, place, reason, remedy } };
}

// From this size a reply is stored once, however many outputs were made from it. A copy for each could fill the memory.
const LARGE_REPLY = 64 * 1024;

/** Gives a `storeVersion` for the outputs of one state. */
export function basisStorer(): (version: Version) => StoredVersion {
  const large = new Set<Version>();
  return (version) => {
    if (large.has(version))
      return { revision: version.revision, credential: version.credential, reply: "{}", repeated: true };
    const stored = storeVersion(version);
    if ((stored.reply?.length ?? 0) >= LARGE_REPLY) large.add(version);
    return stored;
  };
}

/** Gives a `loadVersion` for the outputs of `state`, which share each version that they have in common. */
export function basisLoader(state: StoredState): (key: string, version: StoredVersion) => Version {
  const versions = new Map<string, Version>();
  for (const [key, version] of state.outputs.flatMap(({ basis }) => basis))
    if (version && !version.repeated) versions.set(`${version.revision} ${key}`, loadVersion(version));
  return (key, { revision }) => versions.get(`${revision} ${key}`) as Version;
}

export function loadVersion({ revision, credential, reply = "", kv2, missing, spelling }: StoredVersion): Version {
  const json = parseJson(reply);
  if (json instanceof Map) return { revision, credential, spelling, answer: secretOf(json, kv2) };
  const { code, place, reason, remedy } = missing as StoredFault;
  const error = new MimirError({ code: code as ErrorCode, place, reason, remedy });
  return { revision, credential, spelling, answer: { status: "missing", error } };
}

export function storeRefreshPolicy(policy: RefreshPolicy): StoredRefreshPolicy {
  if (policy.kind === "rotation") return { kind: "rotation", rotatesAt: policy.rotatesAt };
  if (policy.kind === "poll") return { kind: "poll", dueAt: policy.dueAt };
  if (policy.kind !== "credential") return { kind: policy.kind };
  const { lifetime, leaseId, token, loginSerial } = policy;
  return { kind: "credential", term: lifetime && storeLifetime(lifetime), leaseId, token, parent: loginSerial };
}

export function loadRefreshPolicy(stored: StoredRefreshPolicy): RefreshPolicy {
  if (stored.kind === "rotation") return { kind: "rotation", rotatesAt: stored.rotatesAt };
  if (stored.kind === "poll") return { kind: "poll", dueAt: stored.dueAt };
  if (stored.kind !== "credential") return { kind: stored.kind };
  const { term, leaseId, token, parent } = stored;
  return { kind: "credential", lifetime: term && loadLifetime(term), leaseId, token, loginSerial: parent };
}
