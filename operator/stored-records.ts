import * as shape from "../controller/record-shape.ts";
import type { StoredIdentity, StoredSnapshot } from "../controller/stored-record.ts";
import type { Spec } from "./resource.ts";

// Version 1 of the operator's two kinds of record. `controller/stored-record.ts` has the rules for changing them.

export interface LoginRecord {
  /** Random, so that a lease's record can never be matched with a later login of the same identity. */
  id: string;
  identity: StoredIdentity;
  /** The tokens, in the source's own format. */
  session?: object;
  /** Until then an app may use a lease that no resource renews any more, so the token is not revoked. */
  sparedUntil: number;
}

export interface SecretRecord {
  /** The last valid spec, as the user wrote it. The resource's API version fixes its form. */
  spec?: Spec;
  loginId?: string;
  /** The SecretSnapshot. */
  stock?: StoredSnapshot;
  owner: { namespace: string; name: string; uid: string };
  /** The Secret that was last written, or was about to be. */
  target?: { name: string; type: string };
  /** The revision of the data that the workloads were last started with. */
  settled?: number;
}

export const RECORD_SHAPES = {
  login: shape.object({ id: shape.text, identity: shape.identity, session: shape.session, sparedUntil: shape.number }),
  secret: shape.object({
    spec: shape.optional(shape.object({})),
    loginId: shape.optional(shape.text),
    stock: shape.snapshot,
    owner: shape.objectName,
    target: shape.optional(shape.object({ name: shape.text, type: shape.text })),
    settled: shape.optional(shape.number),
  }),
};
