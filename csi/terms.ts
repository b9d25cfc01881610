import { CHART_TERMS, type Terms } from "../base/terms.ts";

export const CLASS_TERMS: Terms = {
  ...CHART_TERMS,
  role: "the class's roleName",
  authPath: "the class's mimirAuthMountPath",
  storeNamespace: "the class's mimirNamespace",
  audience: "the class's audience",
  refresh: "the class's refreshInterval",
};
