import type { AgentConfigRules } from "../../plan/plan.ts";
import type { Findings } from "../findings.ts";
import type { Policy } from "../policy.ts";
import { configFolderOf } from "./mounts.ts";
import type { Settings } from "./settings.ts";
import { VARIANTS, variantOf } from "./variants.ts";

// vault-k8s uses these only to write the configuration that the ConfigMap replaces.
const REPLACED =
  /^(role|namespace|auth-(path|config-.*)|agent-inject-token|agent-enable-quit|agent-cache-.*|template-(static-secret-render-interval|lease-renewal-threshold|config-.*))$/;

const CONFIG_MAP_KEYS = VARIANTS.map(({ prefix }) => `${prefix}agent-configmap`);

/** The pod's annotations and the administrator's defaults, less those that `agent-configmap` leaves without effect. */
export function inEffect(
  all: Record<string, unknown>,
  defaults: Record<string, string>,
  findings: Findings,
): [annotations: Record<string, unknown>, defaults: Record<string, string>] {
  const configMap = CONFIG_MAP_KEYS.map((key) => all[key]).find((value) => value !== undefined);
  if (typeof configMap !== "string" || !configMap.trim()) return [all, defaults];
  const replaced = new Set(
    Object.keys(all).filter((key) => variantOf(key) && REPLACED.test(key.slice(key.indexOf("/") + 1))),
  );
  for (const key of replaced) warnOfReplaced(key, findings);
  // vault-k8s reads auth-type here only to pass the app's AWS identity on, which Mimir does without it.
  const dropped = new Set([...replaced, ...VARIANTS.map(({ prefix }) => `${prefix}auth-type`)]);
  return [without(all, (key) => dropped.has(key)), without(defaults, (name) => REPLACED.test(name))];
}

const without = <Value>(record: Record<string, Value>, drops: (key: string) => boolean): Record<string, Value> =>
  Object.fromEntries(Object.entries(record).filter(([key]) => !drops(key)));

export function warnOfReplaced(place: string, findings: Findings): void {
  const reason = "Beside agent-configmap it has no effect, as under vault-k8s.";
  findings.warn({ code: "MIMIR_ANNOTATION_UNKNOWN", place, reason, remedy: "Remove it, or set it in the ConfigMap." });
}

/** Admission cannot read the ConfigMap, so the agent is given the rules to hold it to. */
export function agentConfigRules(settings: Settings, writable: string[], policy: Policy): AgentConfigRules | undefined {
  const configMap = settings.pod["agent-configmap"];
  if (configMap === undefined) return undefined;
  return {
    configMap,
    folder: configFolderOf(settings),
    writable,
    addressFixedBy: settings.has("service") ? settings.keyOf("service") : undefined,
    allowSkipVerify: policy.allowTlsSkipVerify,
  };
}
