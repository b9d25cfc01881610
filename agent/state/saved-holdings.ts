import { type Fault, MimirError } from "../../base/errors.ts";
import { parseJson, stringifyJson } from "../../base/json.ts";
import type { Version } from "../secrets/holding.ts";
import type { Keeper } from "../secrets/keeper.ts";
import type { Upkeep } from "../secrets/upkeep.ts";
import type { StoreRequest } from "../store/request.ts";
import { secretOf } from "../store/secret-store.ts";

export interface SavedVersion {
  revision: number;
  credential: boolean;
  /** JSON text, so that its numbers keep their digits. Absent for a secret that is missing. */
  reply?: string;
  kv2?: boolean;
  missing?: Fault;
}

export interface SavedHolding {
  request: StoreRequest;
  version: SavedVersion;
  upkeep: Upkeep;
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

export function saveHoldings(keeper: Keeper): SavedHolding[] {
  return [...keeper.holdings.values()].flatMap(({ request, held, interval }) =>
    held ? { request, ...held, version: saveVersion(held.version), ...(interval < Infinity && { interval }) } : [],
  );
}

export function resumeHoldings(keeper: Keeper, saved: SavedHolding[], verify: boolean): void {
  for (const { request, version, upkeep, confirmedAt, interval = Infinity } of saved) {
    keeper.hold(request, interval).resume({ version: loadVersion(version), upkeep, confirmedAt }, verify);
  }
}

/** Values that are replaced whenever something worth saving happens. A poll that found nothing new is not. */
export function holdingMarks(keeper: Keeper): unknown[] {
  return [...keeper.holdings.values()].flatMap(({ held }) =>
    held ? [held.version, held.upkeep.kind === "credential" && held.upkeep] : [],
  );
}
