import { TOKEN_FILE } from "../../plan/pod-layout.ts";
import type { Injection } from "../annotations/injection.ts";
import type { Volume } from "../pod/pod.ts";

export const VOLUMES = {
  secrets: "mimir-secrets",
  state: "mimir-state",
  identity: "mimir-token",
  templates: "mimir-templates",
  runtime: "mimir-support",
  home: "mimir-home",
} as const;

// The kubelet replaces the token at 80% of this, and the agent reads it afresh for each login.
const TOKEN_SECONDS = 3600;

export function volumesFor(
  { plan, volumeSize, templatesConfigMap, vaultLayout }: Injection,
  withRuntimeVolume: boolean,
): Volume[] {
  const emptyDir = { medium: "Memory", sizeLimit: volumeSize };
  const { audience } = plan.auth;
  const serviceAccountToken = { path: TOKEN_FILE, expirationSeconds: TOKEN_SECONDS, ...(audience && { audience }) };
  return [
    ...(vaultLayout ? [...vaultLayout.folders, vaultLayout.home] : [{ name: VOLUMES.secrets }]).map(({ name }) => ({
      name,
      emptyDir,
    })),
    { name: VOLUMES.state, emptyDir },
    ...(vaultLayout?.tokenFile || plan.auth.method
      ? []
      : [{ name: VOLUMES.identity, projected: { sources: [{ serviceAccountToken }] } }]),
    ...(vaultLayout?.volumes ?? []),
    ...(withRuntimeVolume ? [{ name: VOLUMES.runtime, emptyDir }] : []),
    ...(templatesConfigMap ? [{ name: VOLUMES.templates, configMap: { name: templatesConfigMap } }] : []),
  ];
}
