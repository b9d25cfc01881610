import { openEnvelope, sealEnvelope } from "../base/envelope.ts";
import { MimirError } from "../base/errors.ts";
import type { StoredState } from "../engine/state/stored-state.ts";
import { valuesIn } from "./namespace-quota.ts";
import type { Shape } from "./record-shape.ts";
import type { Identity } from "./stores.ts";

// Version 1 of the operator's and the CSI provider's records: their envelope, and the parts that both have.
// Released versions have written these names, so they never change, whatever the live types are called.
// A new optional field is safe. Any other change needs a new version, and a migration in `decodeRecord`.
const FORMAT = { version: 1, field: "record" };

export interface StoredSnapshot {
  state: StoredState;
  files: [path: string, base64: string, mode: number, revision: number][];
  revision: number;
}

/** Its JSON also identifies a login and names a volume's record, so the order of the fields is fixed too. */
export interface StoredIdentity {
  account: { namespace: string; name: string };
  address: string;
  storeNamespace?: string;
  auth: { path: string; role: string; audience?: string };
}

export function storeIdentity({ account, address, storeNamespace, auth }: Identity): StoredIdentity {
  const [{ namespace, name }, { path, role, audience }] = [account, auth];
  return { account: { namespace, name }, address, storeNamespace, auth: { path, role, audience } };
}

export function loadIdentity({ account, address, storeNamespace, auth }: StoredIdentity): Identity {
  const [{ namespace, name }, { path, role, audience }] = [account, auth];
  return { account: { namespace, name }, address, storeNamespace, auth: { path, role, audience } };
}

export const encodeRecord = (record: object): Buffer => sealEnvelope(FORMAT, record);

// Far above what the limits on replies let a record have, and little enough to parse.
export const MOST_RECORD_VALUES = 500_000;

export function decodeRecord<Content>(bytes: Buffer, place: string, shape: Shape): Content {
  if (valuesIn(bytes.toString("latin1")) > MOST_RECORD_VALUES) throw damagedRecord(place, "is damaged");
  const opened = openEnvelope<Content>(FORMAT, bytes);
  if ("content" in opened && shape(opened.content)) return opened.content;
  throw damagedRecord(place, "flaw" in opened ? opened.flaw : "is damaged");
}

export const CRASHED_TWICE = "was being read at two crashes in a row";

export function damagedRecord(place: string, flaw: string): MimirError {
  return new MimirError({
    code: "MIMIR_STATE_DAMAGED",
    place,
    reason: `The saved state ${flaw}, so it is not used, and credentials are issued anew.`,
    remedy: "Restart apps that read their secrets only once: the old credentials are no longer renewed.",
  });
}

export function foreignRecord(place: string): MimirError {
  return new MimirError({
    code: "MIMIR_STATE_FOREIGN",
    place,
    reason:
      "The saved state is a copy from another cluster or an earlier time, so it is dropped, and nothing in it is revoked.",
    remedy: "After a restore, no action is needed: credentials are issued anew.",
  });
}
