import { TOKEN_FILE } from "../../agent/pod-layout.ts";
import type { Injection } from "../injection.ts";
import type { Volume } from "../pod.ts";

export const VOLUMES = {
  secrets: "mimir-secrets",
  state: "mimir-state",
  identity: "mimir-token",
  templates: "mimir-templates",
  support: "mimir-support",
} as const;

// The kubelet replaces the token at 80% of this, and the agent reads it afresh for each login.
const TOKEN_SECONDS = 3600;

export function volumesFor({ plan, volumeSize, templatesConfigMap }: Injection, support: boolean): Volume[] {
  const emptyDir = { medium: "Memory", sizeLimit: volumeSize };
  const { audience } = plan.auth;
  const serviceAccountToken = { path: TOKEN_FILE, expirationSeconds: TOKEN_SECONDS, ...(audience && { audience }) };
  return [
    { name: VOLUMES.secrets, emptyDir },
    { name: VOLUMES.state, emptyDir },
    { name: VOLUMES.identity, projected: { sources: [{ serviceAccountToken }] } },
    ...(support ? [{ name: VOLUMES.support, emptyDir }] : []),
    ...(templatesConfigMap ? [{ name: VOLUMES.templates, configMap: { name: templatesConfigMap } }] : []),
  ];
}
