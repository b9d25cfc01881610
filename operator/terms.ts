import { CHART_TERMS, type Terms } from "../base/terms.ts";

export const MIMIR_SECRET_TERMS: Terms = {
  ...CHART_TERMS,
  role: "spec.role",
  authPath: "spec.store.authPath",
  storeNamespace: "spec.store.namespace",
  audience: "the chart's store.tokenAudience",
  refresh: "spec.refreshInterval",
};
