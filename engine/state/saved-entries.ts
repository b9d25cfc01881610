import { type Fault, MimirError } from "../../base/errors.ts";
import { parseJson, stringifyJson } from "../../base/json.ts";
import type { SourceRequest } from "../../sources/request.ts";
import type { RefreshPolicy } from "../../sources/vault/refresh-policy.ts";
import { secretOf } from "../../sources/vault/secret-reader.ts";
import type { Version } from "../cache/cache-entry.ts";
import type { SecretCache } from "../cache/secret-cache.ts";

export interface SavedVersion {
  revision: number;
  credential: boolean;
  /** JSON text, so that its numbers keep their digits. Absent for a secret that is missing. */
  reply?: string;
  kv2?: boolean;
  missing?: Fault;
}

export interface SavedHolding {
  request: SourceRequest;
  version: SavedVersion;
  upkeep: RefreshPolicy;
  confirmedAt: number;
  /** Absent for never. */
  interval?: number;
}

export function saveVersion({ revision, credential, answer }: Version): SavedVersion {
  if (answer.status === "missing") return { revision, credential, missing: answer.error.fault };
  return { revision, credential, reply: stringifyJson(answer.reply), kv2: answer.kv2 };
}

export function loadVersion({ revision, credential, reply = "", kv2 = false, missing }: SavedVersion): Version {
  const json = parseJson(reply);
  if (json instanceof Map) return { revision, credential, answer: secretOf(json, kv2) };
  return { revision, credential, answer: { status: "missing", error: new MimirError(missing as Fault) } };
}

export function saveHoldings(cache: SecretCache): SavedHolding[] {
  return [...cache.holdings.values()].flatMap(({ request, held, interval }) =>
    held ? { request, ...held, version: saveVersion(held.version), ...(interval < Infinity && { interval }) } : [],
  );
}

export function resumeHoldings(cache: SecretCache, saved: SavedHolding[], verify: boolean): void {
  for (const { request, version, upkeep, confirmedAt, interval = Infinity } of saved) {
    cache.hold(request, interval).resume({ version: loadVersion(version), upkeep, confirmedAt }, verify);
  }
}

/** Values that are replaced whenever something worth saving happens. A poll that found nothing new is not. */
export function holdingMarks(cache: SecretCache): unknown[] {
  return [...cache.holdings.values()].flatMap(({ held }) =>
    held ? [held.version, held.upkeep.kind === "credential" && held.upkeep] : [],
  );
}
