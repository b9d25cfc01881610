import { ANNOTATION_TERMS, CHART_TERMS, type Terms } from "../base/terms.ts";
import type { Plan } from "../plan/plan.ts";

const MIMIR = "mimir.norncorp.com/";

/** With `agent-configmap`, these are keys of Vault Agent's configuration. */
const CONFIGURATION_TERMS = {
  role: "the method's config.role",
  authPath: "the method's mount_path",
  storeNamespace: "the method's namespace",
  refresh: "static_secret_render_interval",
  fileName: "its destination",
  onChange: "the template's command",
};

/** The pod's own annotations. With vault-k8s's, each is named in full, since some settings exist only among Mimir's. */
export function podTerms({ sharing, agentConfig }: Plan): Terms {
  if (!sharing) return ANNOTATION_TERMS;
  const { prefix = "vault.hashicorp.com/" } = sharing;
  return {
    ...CHART_TERMS,
    role: `${prefix}role`,
    authPath: `${prefix}auth-path`,
    storeNamespace: `${prefix}namespace`,
    audience: `${MIMIR}token-audience`,
    caCert: `${prefix}ca-cert or ${CHART_TERMS.caCert}`,
    clientCert: `${prefix}client-cert and client-key`,
    kvMounts: `${MIMIR}kv-mounts`,
    refresh: `${prefix}template-static-secret-render-interval`,
    startupTimeout: `${MIMIR}startup-timeout`,
    volumeSize: `${MIMIR}volume-size`,
    memoryLimit: `${prefix}agent-limits-mem`,
    fileName: `${prefix}agent-inject-file-NAME`,
    onChange: `${prefix}agent-inject-command`,
    ...(agentConfig && CONFIGURATION_TERMS),
  };
}
