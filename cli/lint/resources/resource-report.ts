import type { Fault } from "../../../base/errors.ts";
import type { Identity } from "../../../controller/stores.ts";
import type { RequiredAccess } from "../../../templates/inspect.ts";
import type { Finding, Severity } from "../../manifests/findings.ts";
import type { RoleAccess } from "../required-access.ts";

export interface ResourceReport {
  findings: Finding[];
  /** One for each login that it is served with. */
  access: RoleAccess[];
}

/** Puts a fault at the line of the field that is its place. */
export type Locate = (severity: Severity, fault: Fault) => Finding;

export const accessAs = ({ auth, storeNamespace }: Identity, needs: RequiredAccess[], at: Locate): RoleAccess => ({
  auth,
  store: { namespace: storeNamespace },
  needs: needs.map((need) => ({ need, report: (fault) => at("warning", { ...fault, place: need.place }) })),
  gaps: [],
});
