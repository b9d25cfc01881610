// Vault Agent's configurations, for pods with agent-configmap.
import { vaultPod } from "./vault-pods.js";

export const AS_CONFIGURED = { role: undefined, "agent-configmap": "agent" };

export const configuredPod = (settings, spec) => vaultPod({ ...AS_CONFIGURED, ...settings }, spec);

/** `more` goes into the block, after the method. */
export const autoAuth = (role = "default", more = "") =>
  `auto_auth {\n  method "kubernetes" { config = { role = "${role}" } }\n  ${more}\n}\n`;

export const template = (destination, contents, more = "") =>
  `template {\n  destination = "${destination}"\n  contents = ${JSON.stringify(contents)}\n  ${more}\n}\n`;

export const inBoth = (text) => ({ "config-init.hcl": text, "config.hcl": text });
